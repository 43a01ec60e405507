"""The two errors that the library raises."""


class InputError(ValueError):
    """An argument or a record that can't be used. The message names the value and the remedy."""


class SolveError(RuntimeError):
    """A proven optimum was needed and the solver did not deliver one."""
