"""The errors that the library raises on purpose."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the place."""


class TooLargeError(InputError):
    """Input past a stated limit. The message names the size and the limit."""


class PluginError(InputError):
    """A plug-in is broken or missing, or returned something impossible."""
