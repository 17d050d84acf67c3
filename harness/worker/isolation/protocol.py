"""What a Dask worker and its child process send each other, pickled, through the child's standard input and output."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from harness.worker.tasks import Call, Task


class Order(NamedTuple):
    """A task for the child. One with no segments and nothing to prepare only has it load the study."""

    task: "Task"
    announces_calls: bool  # whether the child is to tell of each call before it makes it
    skipped: "dict[Call, str]"  # the calls not to make, each with the message that it fails with
    preparations: dict[str, bytes | None]  # the pickled results of `prepare`, or None for those that it has already
    files: bytes | None  # the contents of the study's data files, unless it has them already


class Answer(NamedTuple):
    """One message from the child, or the news of its end. The kind says what the content is.

    - "call": the `Call` that it is about to make.
    - "compiling": a message for the user. The time limit is lifted until the next call.
    - "done": the task's pickled result.
    - "spent": the same, or None if it finished nothing. Its memory is used up, so it must be replaced.
    - "error": why the run cannot go on.
    - "died": the cause. The child did not send this.
    - "unheard": the error with which its parent failed to read an answer, as when that had no memory for it.
    - "late": nothing. It passed the time limit, and was killed.
    """

    kind: Literal["call", "compiling", "done", "spent", "error", "died", "unheard", "late"]
    content: Any = None
