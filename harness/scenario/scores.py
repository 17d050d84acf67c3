"""Read the keys `score` and `methods`, which say how an estimator's result is turned into stored numbers.

A *score* is a user's function `score(result, truth)`. It alone sees both what an estimator returned and the truth, and
what it returns is stored. *Methods* are the several estimators whose results one call of a function gives.
"""

from pathlib import Path
from typing import Any, NamedTuple

from estimators.support.errors import OptionError
from harness.scenario.sweeps import refuse_repeats
from harness.usercode.arguments import Arguments
from harness.usercode.interface import names_a_function_in_a_file, resolve
from harness.worker.estimators import Score


class ScoreEntry(NamedTuple):
    """A score, as the store records it and as a worker runs it. All its fields are None where there is no score."""

    name: str | None = None
    digest: str | None = None
    sent: Score | None = None


def read_score(written: Any, folder: Path, *, has_prepare: bool) -> ScoreEntry:
    """Load a score, and check that it takes a result, a truth, and nothing else that it cannot be given."""
    if written is None:
        return ScoreEntry()
    function = resolve(written, folder, "score")
    arguments = Arguments(function.function, function.name, first="result", key="score")
    named = list(arguments.named.values())
    offered = ["rng", "data", "setting", *["prepared"] * has_prepare]
    if not named or named[0].kind is named[0].KEYWORD_ONLY or named[0].name in offered:
        raise OptionError("score", f"{function.name} must take result and truth as its first two arguments. Add them.")
    for other in named[1:]:
        if other.name not in offered and other.default is other.empty:
            raise OptionError(
                "score",
                f"{function.name} needs {other.name!r}, and a score has no options. After result and truth it can "
                f"take {', '.join(offered)}. For a parameter, use setting[{other.name!r}].",
            )
    supplied = tuple(name for name in offered if name in arguments.named)
    return ScoreEntry(function.name, function.digest, Score(function.code, supplied))


def names_a_score(arguments: Arguments, written: Any) -> bool:
    """Return whether what is written as an estimator's `score` is its score, and not an option of its function.

    It is an option if the function has an argument of that name, or takes any keyword and is given no function there.
    """
    is_function = callable(written) or names_a_function_in_a_file(written)
    return "score" not in arguments.named and (is_function or not arguments.takes_any)


def read_methods(written: Any) -> tuple[str, ...]:
    """Return the names that are written under an estimator's `methods`."""
    names = [written] if isinstance(written, str) else written
    is_list = isinstance(names, list | tuple) and names and all(type(name) in (str, int) for name in names)
    if not is_list or not all(str(name).strip() and str(name).isprintable() for name in names):
        raise OptionError(
            "methods",
            "write methods as a list of the names that the function returns, such as [a, b]. Put a "
            "name such as null or true in quotes.",
        )
    refuse_repeats("methods", [str(name) for name in names])
    return tuple(map(str, names))
