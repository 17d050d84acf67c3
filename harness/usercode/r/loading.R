# Load a user's file, with those that it sources, and make R's habits safe in a process that serves many replicates.
#
# Each file has an environment of its own. Above it lies `habits`, whose functions stand in for a few of base R's. The
# driver reads the files from the disk, and records them. A worker is given their texts, and needs no disk.

files <- new.env() # the state of each loaded file, by its key
habits <- new.env(parent = globalenv())
current <- NULL # the state of the file whose code is being loaded or called
first_options <- NULL

adapt_session <- function() {
  options(device = function(...) grDevices::pdf(NULL), mc.cores = 1L, keep.source = FALSE)
  first_options <<- options()
  # The workers use every core already, and a fork would seed itself from the clock.
  serial <- function(...) {
    home <- asNamespace("parallel")
    forking <- home$mclapply
    in_turn <- function(X, FUN, ..., mc.cores, mc.preschedule, mc.set.seed, mc.silent, mc.cleanup,
                        mc.allow.recursive, affinity.list) {
      forking(X, match.fun(FUN), ..., mc.cores = 1L)
    }
    unlockBinding("mclapply", home)
    assign("mclapply", in_turn, envir = home)
    lockBinding("mclapply", home)
  }
  if (isNamespaceLoaded("parallel")) serial() else setHook(packageEvent("parallel", "onLoad"), serial)
}

# Give a file's code the working folder and the options that loading it left, whatever another call has done to them.
enter <- function(file) {
  current <<- file
  if (!identical(getwd(), file$folder)) setwd(file$folder)
  if (!identical(.Options, file$options)) {
    now <- options()
    before <- as.list(file$options)
    options(before[!mapply(identical, before, now[names(before)])])
    file$options <- copy_of_options() # with any that a package has added
  }
}

copy_of_options <- function() as.pairlist(as.list(.Options))

# Return a file's text as UTF-8, however an editor saved it.
read_text <- function(path) {
  bytes <- readBin(path, "raw", file.size(path))
  is_wide <- length(bytes) > 1L && sum(as.integer(bytes[1:2])) == 0xFE + 0xFF
  text <- if (is_wide) iconv(list(bytes), "UTF-16", "UTF-8") else rawToChar(bytes)
  if (!validUTF8(text)) text <- iconv(text, "CP1252", "UTF-8", sub = "?")
  Encoding(text) <- "UTF-8"
  gsub("\r\n?", "\n", sub("^\ufeff", "", text))
}

parse_text <- function(text, name) {
  origin <- srcfilecopy(name, strsplit(text, "\n", fixed = TRUE)[[1L]])
  origin$is_users <- TRUE
  parse(text = text, keep.source = TRUE, srcfile = origin, encoding = "UTF-8")
}

# Return the record of a file that the code sources: the path as it was written and as it was found, and its text.
find_source <- function(file, written) {
  if (!is.character(written) || length(written) != 1L) refuse("source() needs the name of a file here.")
  if (file$reads_disk) {
    places <- c(written, file.path(c(file$scenario_folder, file$own_folder), written))
    path <- places[file.exists(places) & !dir.exists(places)][1L]
    if (is.na(path)) {
      refuse("there is no file ", written, " in ", getwd(), ". Give its path from the scenario's folder.")
    }
    found <- file.path(normalizePath(dirname(path), "/"), basename(path))
    record <- list(written = written, text = read_text(path), on_loading = file$is_loading, path = found)
    file$sources <- c(file$sources, list(record))
    return(record)
  }
  # A path that is built from the working folder is another on a worker, so the file's name alone may have to do.
  paths <- vapply(file$sources, `[[`, "", "written")
  matches <- which(basename(paths) == basename(written))
  matches <- matches[order(paths[matches] != written, matches %in% file$sourced)]
  if (!length(matches)) refuse(written, " was not sent to the workers. source() it at the top of the file.")
  file$sourced <- union(file$sourced, matches[1L])
  file$sources[[matches[1L]]]
}

run_source <- function(file, record, home) {
  code <- parse_text(record$text, record$written)
  if (file$is_loading) file$code <- c(file$code, as.list(code))
  value <- NULL
  for (i in seq_along(code)) value <- eval(code[i], home)
  invisible(list(value = value, visible = FALSE))
}

habits$source <- function(file, local = FALSE, ..., chdir = FALSE) {
  home <- if (is.environment(local)) local else if (isTRUE(local)) parent.frame() else current$home
  record <- find_source(current, file)
  if (chdir && dir.exists(dirname(file))) {
    before <- setwd(dirname(file))
    on.exit(setwd(before))
  }
  run_source(current, record, home)
}

habits$setwd <- function(dir) {
  folder <- tryCatch(dir, error = function(condition) NULL) # as where it asks RStudio
  # The copy of a study in an archive is run as on another machine, which has none of its author's folders.
  is_here <- is.character(folder) && isTRUE(dir.exists(folder))
  if (is_here && startsWith(normalizePath(folder, "/"), Sys.getenv("GCOMP_ARCHIVE"))) return(setwd(folder))
  if (!current$is_loading) refuse("there is no folder ", dir, ". Remove setwd(), as a function needs none.")
  warning(
    "setwd() was passed over, as there is no such folder here. Paths start from the scenario's folder.",
    call. = FALSE
  )
  invisible(getwd())
}

habits$quit <- habits$q <- function(...) refuse("the code called quit().")

habits$closeAllConnections <- function() {
  while (sink.number()) sink()
  for (number in setdiff(getAllConnections(), c(0:2, as.integer(channel)))) close(getConnection(number))
}

habits$install.packages <- function(pkgs, ...) {
  lacking <- pkgs[!nzchar(vapply(pkgs, function(name) system.file(package = name), ""))]
  if (length(lacking)) {
    refuse("the package ", lacking[1L], " is not installed, and every worker would try to install it. Install it.")
  }
}

# Return every call within some code, at any depth, that is of one of these functions.
calls_of <- function(code, functions) {
  if (!any(functions %in% all.names(code))) return(list())
  parts <- as.list(code)
  inner <- do.call(c, lapply(parts[vapply(parts, is.call, NA)], calls_of, functions))
  if (is.call(code) && is.name(code[[1L]]) && as.character(code[[1L]]) %in% functions) c(list(code), inner) else inner
}

# Return the first argument of each call that has a name or a text there.
first_texts <- function(calls, kinds) {
  first <- function(call) if (length(call) > 1L && typeof(call[[2L]]) %in% kinds) as.character(call[[2L]])
  unique(unlist(lapply(calls, first)))
}

# Record the files that are sourced only inside functions, so that they reach the workers too.
record_later_sources <- function(file, code) {
  for (written in first_texts(calls_of(code, "source"), "character")) {
    if (written %in% vapply(file$sources, `[[`, "", "written")) next
    record <- tryCatch(find_source(file, written), error = function(condition) NULL)
    if (!is.null(record)) record_later_sources(file, parse_text(record$text, written))
  }
}

load_file <- function(request) {
  file <- list2env(request[c("scenario_folder", "own_folder", "reads_disk")])
  file$home <- structure(new.env(parent = habits), file = request$key)
  file$sources <- request$sources
  file$is_loading <- TRUE
  current <<- file
  if (dir.exists(request$scenario_folder)) setwd(request$scenario_folder)
  options(first_options)
  suppressWarnings(RNGkind("Mersenne-Twister", "Inversion", "Rejection"))
  set.seed(0L) # so that what is drawn here is the same in every process
  run_source(file, find_source(file, request$written), file$home)
  if (!file$reads_disk) { # those that were found by listing a folder, which this machine may lack
    for (i in seq_along(file$sources)) {
      if (file$sources[[i]]$on_loading && !i %in% file$sourced) habits$source(file$sources[[i]]$written)
    }
  }
  file$is_loading <- FALSE
  if (file$reads_disk) record_later_sources(file, as.expression(file$code))
  file$reads_disk <- FALSE
  # Packages look for methods, and for functions such as mice.impute.mine, in the global environment.
  dotted <- Filter(is.function, mget(grep("^[^.]+[.].", ls(file$home), value = TRUE), file$home))
  list2env(dotted[!vapply(names(dotted), exists, NA, envir = globalenv())], globalenv())
  file$folder <- getwd()
  file$options <- copy_of_options()
  assign(request$key, file, envir = files)
  file$sources
}

# Keep one of a file's functions, ready to be called. All that is slow is done here, outside any time limit.
#
# R would compile it after two calls, and an error's call could then differ between workers. So that is done now.
load_function <- function(request) {
  file <- files[[request$key]]
  enter(file)
  if (!is.function(get0(request$name, file$home))) return(as.list(names(Filter(is.function, as.list(file$home)))))
  reached <- reach(file, request$name)
  for (package in first_texts(reached$package_calls, c("symbol", "character"))) {
    requireNamespace(package, quietly = TRUE)
  }
  file$options <- copy_of_options()
  for (name in if (request$compiles) reached$functions) {
    if (bindingIsLocked(name, file$home)) next
    file$home[[name]] <- compiler::cmpfun(file$home[[name]], list(suppressAll = TRUE))
  }
  own <- get(request$name, file$home)
  home <- list2env(structure(list(own), names = request$name), parent = globalenv()) # in which its calls find it
  loaded <- list(own = own, name = as.name(request$name), home = home, file = file)
  keep(structure(loaded, class = "gcomp_function"), request$slot)
  describe_arguments(own)
}
