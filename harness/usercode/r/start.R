# Load the other files of this folder into an environment of their own, and serve the Python process.
#
# Rscript runs this as a script. For debugging, an interactive R runs it as its profile, before the usual packages.

local({
  told <- strsplit(Sys.getenv("GCOMP_R"), " ", fixed = TRUE)[[1L]] # the port, the secret, and whether to debug
  folder <- Sys.getenv("GCOMP_R_FOLDER")
  Sys.unsetenv(c("GCOMP_R", "GCOMP_R_FOLDER"))
  debug <- told[3L] == "True"
  if (debug) {
    Sys.unsetenv("R_PROFILE_USER")
    profiles <- c(".Rprofile", "~/.Rprofile")
    for (profile in utils::head(profiles[file.exists(profiles)], 1L)) source(profile)
    .OptRequireMethods()
    .First.sys()
  }
  home <- new.env(parent = baseenv())
  home$server_home <- home
  for (file in c("server.R", "loading.R", "describing.R", "values.R")) {
    sys.source(file.path(folder, file), home, keep.source = FALSE, toplevel.env = globalenv())
  }
  serve <- function() {
    if (debug) on.exit(quit("no")) # also when the user leaves the browser
    home$serve(as.integer(told[1L]), told[2L], debug)
  }
  serve()
})
