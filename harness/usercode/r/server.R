# Answer the requests of the Python process that started this one, until it closes the connection.
#
# A request is a serialised list: the name of a function of these files, and its arguments. The answer is its length in
# six bytes, and then the serialised list of the value, R's warnings and any error. These files are loaded into an
# environment of their own, under base R, so that nothing which the user defines can change them.

channel <- NULL
is_debugging <- FALSE
most_warnings <- 3L
said <- NULL # the warnings and messages of the request under way, which are stored and not printed
calls_at_error <- NULL
call_plans <- list() # what is the same in each call of a function, by the number that Python gives it
byte_places <- 256^(0:5)

serve <- function(port, token, debug) {
  is_debugging <<- debug
  if (getRversion() < "3.6") stop("R 3.6 or later is needed, and this is ", getRversion())
  if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
  adapt_session()
  channel <<- socketConnection("127.0.0.1", port, blocking = TRUE, open = "r+b", timeout = 30 * 86400)
  writeBin(charToRaw(token), channel)
  request <- NULL
  answer_until_an_error <- function() {
    repeat {
      request <<- NULL
      request <<- unserialize(channel)
      reply(server_home[[request[[1L]]]](request[[2L]]), NULL)
    }
  }
  note_calls <- function(condition) {
    calls_at_error <<- sys.calls()
    if (is_debugging && identical(request[[1L]], "call_function")) debug_at(condition, sys.frames())
  }
  repeat {
    error <- tryCatch(
      withCallingHandlers(answer_until_an_error(), warning = note_warning, message = note_message, error = note_calls),
      error = identity
    )
    if (is.null(request)) break # the connection has closed
    reply(NULL, describe_error(error, calls_at_error))
  }
}

reply <- function(value, error) {
  answer <- serialize(list(value, said, error), NULL, xdr = FALSE, version = 2L)
  said <<- calls_at_error <<- NULL
  writeBin(c(as.raw(length(answer) %/% byte_places %% 256), answer), channel)
}

note <- function(kind, condition) {
  if (length(said) >= most_warnings) return()
  text <- one_line(conditionMessage(condition))
  if (nzchar(text) && !text %in% said) said <<- c(said, structure(text, names = kind))
}

# R's option `warn` hides warnings if it is negative, and makes errors of them from 2.
note_warning <- function(condition) {
  level <- getOption("warn")
  if (level >= 0 && level < 2) note("warning", condition)
  if (level < 2 && !is.null(findRestart("muffleWarning"))) invokeRestart("muffleWarning")
}

note_message <- function(condition) {
  if (!inherits(condition, "packageStartupMessage")) note("message", condition)
  if (!is.null(findRestart("muffleMessage"))) invokeRestart("muffleMessage")
}

# Raise an error that is about the user's code, and so names no call of these files.
refuse <- function(...) stop(..., call. = FALSE)

one_line <- function(text) {
  substr(trimws(gsub("[[:space:]]+", " ", paste(text, collapse = " "), useBytes = TRUE)), 1L, 400L)
}

call_text <- function(call) {
  text <- deparse(call, width.cutoff = 70L, nlines = 2L)
  if (length(text) > 1L || nchar(text) > 90L) paste0(substr(text[1L], 1L, 90L), " ...") else text
}

# Return the file and line of the user's from which a call was made, or "".
call_place <- function(call) {
  reference <- attr(call, "srcref")
  file <- attr(reference, "srcfile")
  if (isTRUE(file$is_users)) sprintf("%s, line %d", basename(file$filename), reference[1L]) else ""
}

# Return an error's message with its call, the last place in the user's files, and the calls that led to it.
describe_error <- function(condition, calls = NULL) {
  heads <- vapply(calls, function(call) call_text(call[[1L]]), "")
  places <- vapply(calls, call_place, "")
  is_handler <- heads == ".handleSimpleError" | seq_along(heads) == length(heads)
  first <- match(TRUE, places != "", length(calls) + 1L)
  shown <- seq_along(calls) >= first - 1L & cumsum(is_handler) == 0L
  lines <- paste0(vapply(calls[shown], call_text, ""), ifelse(places[shown] == "", "", paste0(" at ", places[shown])))
  call <- conditionCall(condition)
  is_ours <- is.null(call) || call_text(call[[1L]]) %in% c("eval", "doTryCatch", "withCallingHandlers")
  opening <- if (is_ours) "Error: " else paste0("Error in ", call_text(call), ": ")
  list(
    message = paste0(opening, one_line(conditionMessage(condition))),
    place = utils::tail(c("", places[places != ""]), 1L),
    calls = as.list(utils::head(lines, 60L))
  )
}

# Open R's browser in the last of the user's functions that was under way at an error.
debug_at <- function(condition, frames) {
  is_users <- function(frame) {
    home <- parent.env(frame)
    while (!identical(home, emptyenv()) && !isNamespace(home) && is.null(attr(home, "file"))) home <- parent.env(home)
    !is.null(attr(home, "file"))
  }
  frames <- Filter(is_users, frames)
  if (!length(frames)) return()
  cat("This is R's browser, where the error arose. ls() lists the variables, where shows the calls, and Q leaves.\n")
  eval(quote(browser()), frames[[length(frames)]])
}

# Prepare for calls of a function with these names of arguments, and return the number of that plan.
#
# The call has only those names in it. They are bound to the values, so that no value is ever evaluated as code.
plan_calls <- function(request) {
  plan <- unclass(kept[[request$slot]])
  plan$names <- as.character(request$names)
  symbols <- lapply(plan$names, as.name)
  names(symbols) <- sub("^#.*", "", plan$names) # such a name stands for an argument that goes to the dots
  plan$call <- as.call(c(plan$name, symbols))
  plan$form <- server_home[[request$form]]
  plan$methods <- as.character(request$methods)
  call_plans <<- c(call_plans, list(plan))
  length(call_plans)
}

# Call one of the user's functions, and return its value in the plan's form, with the first words of R's generator.
#
# The request has the plan's number, the generator's state, the arguments, and the slots in which to keep the value.
call_function <- function(request) {
  plan <- call_plans[[request[[1L]]]]
  enter(plan$file)
  frame <- new.env(FALSE, plan$home)
  arguments <- request[[3L]]
  for (i in seq_along(arguments)) frame[[plan$names[i]]] <- with_kept(arguments[[i]])
  global <- .GlobalEnv
  global$.Random.seed <- request[[2L]]
  value <- eval(plan$call, frame)
  list(plan$form(value, request[[4L]], plan$methods), global$.Random.seed[2:5])
}

# Return the versions of R and of the packages that are loaded, apart from those that are part of R.
list_versions <- function(request) {
  own <- c("base", "compiler", "datasets", "graphics", "grDevices", "grid", "methods", "parallel", "splines", "stats")
  packages <- sort(setdiff(loadedNamespaces(), c(own, "stats4", "tcltk", "tools", "utils")))
  versions <- lapply(packages, function(name) unname(getNamespaceVersion(name)))
  c(list(R = as.character(getRversion())), structure(versions, names = sprintf("%s (R)", packages)))
}
