"""Which lines of a model's code are running. They tell one threshold function from another."""

import inspect
from collections.abc import Iterator
from types import FrameType

from torchhgp.models.tracing.frameworks import FRAMEWORKS

Stack = tuple[tuple[str, int], ...]


def call_stack() -> Stack:
    """Files and lines, from the innermost outward."""
    return tuple((frame.f_code.co_filename, frame.f_lineno) for _, frame in _frames())


def is_called_by_user() -> bool:
    """Whether the innermost line is outside the frameworks."""
    return not any(name.startswith(FRAMEWORKS) for name, _ in [next(_frames(), ("", None))])


def _frames() -> Iterator[tuple[str, FrameType]]:
    """Those within the model, less torch's and the tracer's own, each with its module's name."""
    frame = inspect.currentframe()
    while frame is not None:
        name = frame.f_globals.get("__name__") or ""
        if name == f"{__package__}.stepping":
            return
        if not name.startswith(("torch.", "torchhgp.")):
            yield name, frame
        frame = frame.f_back
