"""Read spiking networks: an `nn.Module` or a NIR graph becomes a circuit, and the circuit becomes bundles.

Each reader loads on first use, so that neither pays for the other's imports.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchhgp.models.nir.reader import from_nir
    from torchhgp.models.tracing.reader import from_module

__all__ = ["from_module", "from_nir"]

_READER_FOLDERS = {"from_module": "tracing", "from_nir": "nir"}


def __getattr__(name: str) -> Any:
    if name in _READER_FOLDERS:
        reader = importlib.import_module(f"{__name__}.{_READER_FOLDERS[name]}.reader")
        return getattr(reader, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
