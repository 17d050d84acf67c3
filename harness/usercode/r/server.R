# Answer the requests of the Python process that started this one, until it closes the connection.
#
# A request is a list with an `action`, and its answer is a list with a `value` or an `error`. Each is sent as its length
# and then its serialised bytes. These files are loaded into an environment of their own, under base R, so that nothing
# which the user defines can change them.

channel <- NULL
is_debugging <- FALSE
first_words <- c(10403L, 624L) # of .Random.seed: R's default generators, with none of their state used yet
most_warnings <- 3L

serve <- function(port, token, debug) {
  is_debugging <<- debug
  if (getRversion() < "3.6") stop("R 3.6 or later is needed, and this is ", getRversion())
  if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
  adapt_session()
  channel <<- socketConnection("127.0.0.1", port, blocking = TRUE, open = "r+b", timeout = 30 * 86400)
  writeBin(charToRaw(token), channel)
  repeat {
    size <- readBin(channel, "double")
    if (!length(size)) break
    request <- unserialize(readBin(channel, "raw", size))
    answer <- serialize(attempt(request), NULL, xdr = FALSE, version = 2L)
    writeBin(c(writeBin(as.double(length(answer)), raw()), answer), channel)
  }
}

# Carry out a request. The answer has R's warnings and messages too, which are stored and not printed.
attempt <- function(request) {
  said <- character()
  calls <- NULL
  record <- function(kind, condition) {
    if (length(said) >= most_warnings) return()
    text <- one_line(conditionMessage(condition))
    if (nzchar(text) && !text %in% said) said <<- c(said, structure(text, names = kind))
  }
  answer <- tryCatch(
    withCallingHandlers(
      list(value = get(request$action, server_home)(request)),
      warning = function(condition) {
        level <- getOption("warn")
        if (level >= 0 && level < 2) record("warning", condition)
        if (level < 2 && !is.null(findRestart("muffleWarning"))) invokeRestart("muffleWarning")
      },
      message = function(condition) {
        if (!inherits(condition, "packageStartupMessage")) record("message", condition)
        if (!is.null(findRestart("muffleMessage"))) invokeRestart("muffleMessage")
      },
      error = function(condition) {
        calls <<- sys.calls()
        if (is_debugging && request$action == "call_function") debug_at(condition, sys.frames())
      }
    ),
    error = function(condition) list(error = describe_error(condition, calls))
  )
  if (length(said)) answer$said <- said
  answer
}

one_line <- function(text) substr(trimws(gsub("[[:space:]]+", " ", paste(text, collapse = " "), useBytes = TRUE)), 1L, 400L)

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
  list(
    message = paste0(if (is_ours) "Error: " else paste0("Error in ", call_text(call), ": "), one_line(conditionMessage(condition))),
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

# Call one of the user's functions. Its arguments are bound to names, so that no value is ever evaluated as code.
call_function <- function(request) {
  own <- unclass(kept[[request$slot]])
  enter(own$file)
  arguments <- rapply(request$arguments, fetch, classes = "gcomp_kept", how = "replace")
  names <- as.character(names(arguments))
  symbols <- lapply(names, as.name)
  names[startsWith(names, "#")] <- "" # these go to the dots without names
  names(symbols) <- names
  assign(".Random.seed", c(first_words, request$seed), envir = globalenv())
  value <- eval(as.call(c(own$name, symbols)), list2env(arguments, parent = own$home))
  state <- globalenv()$.Random.seed
  list(value = get(request$form, server_home)(value, request), state = state[1:6])
}

# Return the versions of R and of the packages that are loaded, apart from those that are part of R.
list_versions <- function(request) {
  own <- c("base", "compiler", "datasets", "graphics", "grDevices", "grid", "methods", "parallel", "splines", "stats")
  packages <- sort(setdiff(loadedNamespaces(), c(own, "stats4", "tcltk", "tools", "utils")))
  versions <- lapply(packages, function(name) unname(getNamespaceVersion(name)))
  c(list(R = as.character(getRversion())), structure(versions, names = sprintf("%s (R)", packages)))
}
