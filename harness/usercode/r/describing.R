# Describe a user's function: its arguments, and all that it can reach, from which Python makes its digests.
#
# Code is described by `deparse`, which drops comments and layout. A name that a function uses is followed to its
# definition in the user's files.

package_loaders <- c("::", ":::", "library", "require", "requireNamespace")
# A function that calls one of these may use any definition.
finders <- c("get", "get0", "mget", "match.fun", "parse", "str2lang", "as.name", "as.symbol", "ls")
options_of_results <- c("contrasts", "na.action", "stringsAsFactors", "ts.eps")

code_text <- function(code) {
  paste(deparse(code, 500L, control = c("keepInteger", "keepNA", "digits17")), collapse = "\n")
}

# Return texts in an order that is the same in every locale.
sorted <- function(texts) sort(enc2utf8(texts), method = "radix")

# Return the texts within some code, at any depth.
texts_in <- function(code) {
  if (is.character(code)) return(code)
  if (is.call(code) || is.pairlist(code) || is.expression(code)) {
    unlist(lapply(as.list(code), texts_in), use.names = FALSE)
  }
}

names_in_texts <- function(texts) c(texts, unlist(regmatches(texts, gregexpr("[[:alpha:].][[:alnum:]._]*", texts))))

# Return the names that code takes from outside. One that is `bound`, or that it has surely assigned, is its own.
#
# The result is named: "call" for a function that it calls, and "value" otherwise.
free_names <- function(code, bound = character()) {
  if (is.name(code)) return(c(value = setdiff(as.character(code), c(bound, ""))))
  if (!is.call(code)) return(character())
  head <- if (is.name(code[[1L]])) as.character(code[[1L]]) else ""
  parts <- unname(as.list(code))
  if (head %in% c("::", ":::")) return(character())
  if (head %in% c("$", "@")) return(free_names(code[[2L]], bound))
  if (head == "for") {
    return(c(free_names(code[[3L]], bound), free_names(code[[4L]], c(bound, as.character(code[[2L]])))))
  }
  if (head == "function") {
    parts <- c(unname(as.list(code[[2L]])), list(code[[3L]]))
    bound <- c(bound, names(code[[2L]]))
  } else if (head %in% c("<-", "=") && is.name(code[[2L]])) {
    parts <- parts[3L]
  } else if (nzchar(head)) {
    parts <- parts[-1L]
  }
  found <- if (nzchar(head)) c(call = head) # R looks past a variable that is no function
  if (head == "do.call" && length(parts) && is.call(parts[[1L]])) found <- c(found, call = "get")
  for (i in seq_along(parts)) {
    found <- c(found, free_names(parts[[i]], bound))
    if (head == "{" && is.call(parts[[i]]) && is_assignment(parts[[i]])) {
      bound <- c(bound, as.character(parts[[i]][[2L]]))
    }
  }
  found
}

is_assignment <- function(call) is.name(call[[1L]]) && as.character(call[[1L]]) %in% c("<-", "=") && is.name(call[[2L]])

# The global environment is the user's, as <<- and assign() write there, and so is whatever was given to attach().
is_users <- function(home) {
  !isNamespace(home) && !grepl("^(package:|imports:|base$|R_EmptyEnv$|Autoloads$)", environmentName(home))
}

# Return the definitions whose names code may paste together from one of its texts.
pasted_names <- function(texts, defined) {
  pieces <- setdiff(as.character(unlist(strsplit(texts, "%[sd]"))), c("", NA))
  defined[vapply(as.character(defined), function(name) any(startsWith(name, pieces) | endsWith(name, pieces)), NA)]
}

# Return all that a name can reach: the texts of the code, the bytes of the other values, and the file's functions.
reach <- function(file, name, with_values = FALSE) {
  found <- new.env()
  found$seen <- list()
  defined <- ls(file$home, all.names = TRUE)

  follow <- function(name, from, is_call) {
    while (!identical(from, emptyenv()) && (identical(from, habits) || !exists(name, from, inherits = FALSE))) {
      from <- parent.env(from)
    }
    if (!is_users(from)) {
      provider <- if (is_call) get0(name, globalenv(), mode = "function")
      if (typeof(provider) == "closure") {
        found$code <- c(found$code, paste(name, "from", environmentName(topenv(environment(provider)))))
      }
    } else if (!is_seen(list(name, from))) {
      value <- tryCatch(get(name, from), error = function(condition) NULL) # an argument may be missing
      if (identical(from, file$home) && typeof(value) == "closure") found$functions <- c(found$functions, name)
      describe(value, name)
    }
  }
  is_seen <- function(thing) {
    if (any(vapply(found$seen, identical, NA, thing))) return(TRUE)
    found$seen <- c(found$seen, list(thing))
    FALSE
  }
  describe_code <- function(code, from, label) {
    found$code <- c(found$code, paste(label, code_text(code)))
    found$package_calls <- c(found$package_calls, calls_of(code, package_loaders))
    used <- free_names(code)
    called <- unique(used[names(used) == "call"])
    for (name in called) follow(name, from, TRUE)
    texts <- as.character(texts_in(code))
    others <- c(setdiff(used, called), intersect(names_in_texts(texts), defined))
    if (any(c("paste", "paste0", "sprintf") %in% called)) {
      others <- c(others, pasted_names(texts, names(Filter(is.function, mget(defined, file$home)))))
    }
    settings <- texts[nzchar(texts) & !is.na(texts)]
    if ("getOption" %in% called) describe(lapply(settings, getOption), "options")
    if ("Sys.getenv" %in% called && length(settings)) describe(Sys.getenv(settings), "environment")
    is_method <- sub("[.][^.]*$", "", defined) %in% called | sub("[.].*", "", defined) %in% called
    others <- c(others, defined[is_method])
    for (name in unique(if (any(finders %in% called)) c(others, defined) else others)) follow(name, from, FALSE)
    if ("source" %in% called && !is_seen("sources")) {
      for (record in file$sources[-1L]) {
        describe_code(as.call(c(as.name("{"), parse(text = record$text))), file$home, "sourced")
      }
    }
  }
  describe <- function(value, label) {
    if (typeof(value) == "closure" && !isNamespace(topenv(environment(value)))) {
      describe_code(call("function", formals(value), body(value)), environment(value), label)
    } else if (is.function(value)) {
      found$code <- c(found$code, paste(label, code_text(value)))
    } else if (is.language(value)) {
      describe_code(if (is.expression(value)) as.call(c(as.name("{"), value)) else value, file$home, label)
    } else if (is.environment(value)) {
      if (is_users(value) && is.null(attr(value, "file")) && !identical(value, globalenv()) && !is_seen(value)) {
        for (name in sorted(ls(value, all.names = TRUE))) follow(name, value, FALSE)
      }
    } else {
      parts <- attributes(value)
      if (is.list(value) && any(vapply(value, is.recursive, NA))) {
        parts <- c(unclass(value), parts)
      } else if (with_values && (is.atomic(value) || is.list(value))) {
        attributes(value) <- NULL
        found$values <- c(found$values, list(charToRaw(label), serialize(value, NULL, version = 2L)[-(1:14)]))
      }
      for (i in seq_along(parts)) describe(parts[[i]], paste(label, i, names(parts)[i]))
    }
  }
  follow(name, file$home, TRUE)
  found
}

# Return a function's arguments: each one's default where that is a constant, and the texts that its body names.
describe_arguments <- function(own) {
  defaults <- formals(if (is.primitive(own)) args(own) else own)
  arguments <- lapply(seq_along(defaults), function(i) {
    if (identical(defaults[[i]], quote(expr = ))) return(list(name = names(defaults)[i], has = "none"))
    is_constant <- all(all.names(defaults[[i]]) %in% c("c", "-", "(", "/", "T", "F"))
    value <- if (is_constant) tryCatch(eval(defaults[[i]], baseenv()), error = function(condition) NA)
    if (!is_constant || anyNA(value) || !is.null(names(value))) {
      return(list(name = names(defaults)[i], has = "computed"))
    }
    list(name = names(defaults)[i], has = "constant", value = as.list(value), is_single = length(value) == 1L)
  })
  list(arguments = arguments, texts = as.list(unique(texts_in(body(own)))))
}

# Return the material for the traces of some definitions, by name. Any of `texts` may name one too, as a formula does.
trace_definitions <- function(request) {
  file <- files[[request$key]]
  enter(file)
  code <- as.expression(file$code)
  named <- unique(as.character(texts_in(code)))
  read <- named[!is.na(named) & nchar(named) < 300L & !grepl("[.][Rr]$", named)]
  read <- read[file.exists(read) & !dir.exists(read)] # data files, which may have been read on loading
  setup <- c(vapply(code, code_text, ""), unname(tools::md5sum(read)))
  state <- c(options()[options_of_results], getOption("warn") >= 2)
  names <- c(request$name, intersect(names_in_texts(as.character(request$texts)), ls(file$home)))
  traces <- lapply(names, function(name) {
    reached <- reach(file, name, with_values = TRUE)
    if (name == request$name) reached$code[1L] <- substring(reached$code[1L], nchar(name) + 1L) # it may be renamed
    texts <- sorted(unique(c(reached$code, code_text(state))))
    list(code = as.list(texts), values = as.list(reached$values))
  })
  list(setup = as.list(setup), names = as.list(names), traces = traces)
}
