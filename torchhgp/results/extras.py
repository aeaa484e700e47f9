"""Import an optional dependency, or say how to install it."""

import importlib
from types import ModuleType


def require_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`. The error says that `purpose` needs it, and that the package's `extra` has it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}, which cannot be imported ({error}). "
            f'Run `pip install {package}`, or install torchhgp with its "{extra}" extra.',
            name=package,
        ) from error
