"""The errors that users see. Each message says what was found, where, and what to do."""


class Error(ValueError):
    """The base of every error that torchhgp raises on purpose. It is a `ValueError`."""


class InputError(Error):
    """A malformed file, array or argument, or a graph too large for the memory."""


class InfeasibleError(Error):
    """No partition within the limits exists, or none was found. The message says which."""


class UnsupportedModelError(Error):
    """A layer or operation whose synapses cannot be worked out exactly."""
