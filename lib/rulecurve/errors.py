"""The errors that the library raises."""


class InputError(ValueError):
    """An argument or a record that can't be used. The message names the value and the remedy."""


class SolveError(RuntimeError):
    """A proven optimum was needed and the solver did not deliver one."""


class InfeasibleError(InputError):
    """Limits that no decision can meet. `nearest` holds the best that can be met, where known."""

    def __init__(self, message: str, nearest: dict | None = None) -> None:
        super().__init__(message)
        self.nearest = nearest or {}
