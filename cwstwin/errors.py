"""The errors that a user can cure, shown without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, the line or key, and the cure."""
