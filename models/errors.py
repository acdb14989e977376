"""Errors for a solve that ends without a result."""

from time import monotonic


class SolverError(RuntimeError):
    """The solver gave up without an answer."""


class LicenceError(SolverError):
    """The solver has no licence, or the model is larger than its licence allows."""


class OutOfTimeError(TimeoutError):
    """The time limit passed before the model was solved."""


def raise_if_past(deadline: float | None) -> None:
    """Raises OutOfTimeError if `deadline`, a `time.monotonic()` value, has passed."""
    if deadline is not None and monotonic() > deadline:
        raise OutOfTimeError


def seconds_to(deadline: float | None) -> float | None:
    """The time that is left, as a solver's time limit."""
    return None if deadline is None else max(deadline - monotonic(), 0)
