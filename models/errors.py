"""How a solve can end without an answer."""

from time import monotonic


class SolverError(RuntimeError):
    """The solver gave up without an answer."""


class OutOfTimeError(TimeoutError):
    """The time limit passed before the model was solved."""


def raise_if_past(deadline: float | None) -> None:
    """`deadline` is a `time.monotonic()`."""
    if deadline is not None and monotonic() > deadline:
        raise OutOfTimeError
