"""Open any file that holds a network."""

from typing import Any

from torchhgp.errors import InputError
from torchhgp.formats import dispatch
from torchhgp.formats.atomic import PathLike, as_path
from torchhgp.formats.streams import extension
from torchhgp.hypergraph import Hypergraph

_SYNAPSE_LISTS = (".csv", ".tsv")


def load(
    path: PathLike,
    *,
    external_inputs: bool = False,
    pre_column: str | int | None = None,
    post_column: str | int | None = None,
    rate_column: str | int | None = None,
    names: bool | None = None,
    encoding: str | None = None,
) -> Hypergraph:
    """Read a `.snn`, `.axh`, `.hgr`, `.csv`, `.tsv`, `.npz` or `.nir` file; the first five also as `.gz`.

    `external_inputs` is as in `from_nir`. The columns of a synapse list are names in its header, or
    positions from 1; `names` says whether its ids are names or numbers. `encoding` is that of a text
    file. Whatever is None is worked out from the file.
    """
    kind = extension(path)
    listed = {
        "pre_column": pre_column,
        "post_column": post_column,
        "rate_column": rate_column,
        "names": names,
    }
    options: dict[str, Any] = {name: value for name, value in listed.items() if value is not None}
    if options and kind not in _SYNAPSE_LISTS:
        raise InputError(
            f"{next(iter(options))} is for .csv and .tsv files, and {path} is neither. Leave it out."
        )
    if kind == ".nir":
        from torchhgp.models import from_nir

        return from_nir(as_path(path), external_inputs=external_inputs)
    if external_inputs:
        raise InputError(
            f"external_inputs is for models and .nir files: {path} marks no inputs. Leave it out."
        )
    if kind in (".hgr", *_SYNAPSE_LISTS):
        options["encoding"] = encoding
    bundles, populations, node_names = dispatch.read(path, **options)
    return Hypergraph(bundles, populations, node_names=node_names)
