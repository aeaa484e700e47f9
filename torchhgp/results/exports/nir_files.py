"""Read and write NIR graphs with any release of `nir` from 1.0.4 on."""

import inspect
import io
from typing import Any

import h5py
import nir

from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import PathLike, as_path, atomic_write


def read_network(path: PathLike) -> Any:
    """`nir.read` without its check of types, which sound networks fail. Any failure is an `InputError`."""
    file_path = as_path(path)
    try:
        with h5py.File(file_path, "r") as file:
            fields = nir.serialization.hdf2dict(file["node"])
        # Release 1.0.4 has no such check, and the next two have no way to turn it off in `nir.read`.
        if "type_check" in inspect.signature(nir.NIRGraph).parameters:
            _turn_off_type_checks(fields)
        return nir.dict2NIRNode(fields)
    except Exception as error:  # nir checks a file with assertions, and lets every error of h5py through
        raise InputError(
            f"nir {nir.version} cannot read {path} ({error!r}), so it cannot be written with its cores. "
            "Check the path. If a newer nir wrote the file, upgrade nir, and otherwise export it again."
        ) from None


def _turn_off_type_checks(fields: dict[str, Any]) -> None:
    if fields.get("type") == "NIRGraph":
        fields["type_check"] = False
        for node in fields["nodes"].values():
            _turn_off_type_checks(node)


def write_network(path: PathLike, network: Any) -> None:
    """`nir.write`, whole or not at all."""
    contents = io.BytesIO()
    nir.write(contents, network)
    with atomic_write(path) as file:
        file.write(contents.getbuffer())
