"""The error for bad input."""


class InputError(ValueError):
    """A setting, action or file is wrong. The message says which, and what to do."""
