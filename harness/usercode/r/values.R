# Keep values in R for later calls, and put those that Python needs into a form that it can read.
#
# Python numbers the slots of `kept`, and uses one again once it has no more need of its value. A *form* is a function
# that says what becomes of a call's value. It is given the value, the slots to keep it in, and any methods.

kept <- list()
known_attributes <- c("names", "dim", "dimnames", "levels", "class", "row.names", "tzone", "units")
vector_types <- c("logical", "integer", "double", "character", "complex", "raw")

keep <- function(value, slot) {
  kept[slot] <<- list(value)
  NULL
}

# Return a call's own copy of a kept value. R copies when it must, except for what is changed by reference.
fetch <- function(slot) {
  value <- kept[[unclass(slot)]]
  if (is.object(value) && inherits(value, "gcomp_function")) return(value[[1L]])
  if (is.environment(value) || is.list(value) && !is.data.frame(value) && any(vapply(value, is.environment, NA))) {
    value <- from_bytes(to_bytes(value))
  }
  if (isNamespaceLoaded("data.table")) data.table::copy(value) else value
}

# Return an argument with the kept values that it refers to, alone or in a plain list.
with_kept <- function(argument) {
  if (is.object(argument)) return(if (inherits(argument, "gcomp_kept")) fetch(argument) else argument)
  if (is.list(argument)) lapply(argument, with_kept) else argument
}

# A user's file is named and not copied, since every process has loaded it. For another R it must be copied.
to_bytes <- function(value, keeps_files = FALSE) {
  name_of <- function(home) if (is.environment(home)) attr(home, "file")
  serialize(value, NULL, refhook = if (!keeps_files) name_of)
}

from_bytes <- function(bytes) unserialize(bytes, refhook = function(key) files[[key]]$home)

stand_in <- function(value) structure(list(class(value)[1L]), class = "gcomp_unconverted")

# Return a value with only vectors, lists and the attributes that Python reads. Anything else becomes a stand-in.
#
# So does a fitted model or another object, unless it is to be `opened` as a list.
portable <- function(value, opened = TRUE) {
  described <- attributes(value)
  if (is.null(value) || is.null(described) && is.atomic(value)) return(value)
  if (!opened && inherits(value, c("try-error", "error"))) {
    condition <- if (inherits(value, "error")) value else attr(value, "condition")
    if (is.null(condition)) condition <- simpleError(value[1L])
    return(structure(describe_error(condition), class = "gcomp_error"))
  }
  if (isS4(value) && inherits(value, "Matrix")) return(portable(as.matrix(value)))
  if (inherits(value, "POSIXlt")) return(portable(as.POSIXct(value)))
  if (is.list(value) && !isS4(value)) {
    if (!opened && is.object(value) && !is.data.frame(value)) return(stand_in(value))
    value <- lapply(unclass(value), portable, opened)
  } else if (!typeof(value) %in% vector_types) {
    return(stand_in(value))
  }
  attributes(value) <- described[names(described) %in% known_attributes]
  value
}

as_value <- function(value, ...) portable(value)

as_result <- function(value, ...) portable(value, opened = FALSE)

as_bytes <- function(value, ...) to_bytes(value)

as_kept <- function(value, into, ...) keep(value, into)

# Keep a process's data and truth. Return the truth too, where it may be numbers.
as_data_and_truth <- function(value, into, ...) {
  parts <- names(value)
  if (!is.list(value) || is.object(value) || !any(parts == "data") || !all(parts == "data" | parts == "truth")) {
    found <- class(value)[1L]
    if (is.list(value) && !is.data.frame(value)) {
      found <- paste("list of", if (is.null(parts)) "unnamed parts" else toString(parts, 80L))
    }
    refuse("it must return list(data = , truth = ), not a ", found, ".")
  }
  truth <- value[["truth"]]
  keep(value[["data"]], into[1L])
  keep(truth, into[2L])
  is_numbers <- is.null(truth) || is.atomic(truth) ||
    is.list(truth) && !is.object(truth) && !any(vapply(truth, is.recursive, NA))
  if (is_numbers) portable(truth) else stand_in(truth)
}

# Keep each listed method's result. Return, for every method that there is, NULL, its error, or TRUE if it has a result.
as_kept_by_method <- function(value, into, methods) {
  if (is.data.frame(value) && "method" %in% names(value)) {
    value <- split(as.data.frame(value)[names(value) != "method"], as.character(value[["method"]]))
  } else if (length(dim(value)) == 2L) {
    by_row <- any(methods %in% rownames(value))
    names <- if (by_row) rownames(value) else colnames(value)
    value <- structure(lapply(names, function(name) if (by_row) value[name, ] else value[, name]), names = names)
  }
  if (is.null(names(value))) refuse("it must return a list with the names ", toString(methods), ".")
  for (i in which(methods %in% names(value))) keep(value[[methods[i]]], into[i])
  lapply(value, function(result) {
    if (inherits(result, c("try-error", "error"))) portable(result, FALSE) else if (!is.null(result)) TRUE
  })
}

read_kept <- function(request) portable(kept[[request$slot]])

write_kept <- function(request) to_bytes(kept[[request$slot]], keeps_files = TRUE)

keep_bytes <- function(request) keep(from_bytes(request$bytes), request$into)

# Keep a copy of some data with each fraction moved by a few units in its last place, as another machine might.
keep_perturbed <- function(request) {
  set.seed(0L, "Mersenne-Twister")
  move <- function(values) {
    if (!is.double(values) || is.object(values)) return(values)
    is_fraction <- is.finite(values) & values != round(values)
    values * (1 + stats::runif(length(values), -4, 4) * .Machine$double.eps * is_fraction)
  }
  keep(rapply(list(kept[[request$slot]]), move, how = "replace")[[1L]], request$into)
}
