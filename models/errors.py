"""How a solve can end without an answer."""


class SolverError(RuntimeError):
    """The solver gave up without an answer."""


class OutOfTimeError(TimeoutError):
    """The time limit passed before the model was solved."""
