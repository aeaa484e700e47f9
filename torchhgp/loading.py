"""Any file, model or graph that holds a network, as a `Hypergraph`."""

import inspect
import os
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import torch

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


def as_graph(source: Any, example_inputs: Any, progress: bool | None, keywords: dict[str, Any]) -> Hypergraph:
    if isinstance(source, torch.nn.Module):
        from torchhgp.models import from_module

        if example_inputs is None:
            raise InputError(
                "A model needs example_inputs: one forward pass shows its synapses and spike rates. "
                "Pass a tensor, a tuple of arguments or a DataLoader."
            )
        return _read(from_module, "a model", [source, example_inputs], {**keywords, "progress": progress})
    if example_inputs is not None:
        raise InputError(
            f"example_inputs is for an nn.Module, not for {type(source).__name__}. Leave it out."
        )
    if isinstance(source, Hypergraph):
        return _read(lambda graph: graph, "a Hypergraph", [source], keywords)
    is_path = isinstance(source, str | os.PathLike)
    if PurePath(source).suffix.lower() == ".nir" if is_path else type(source).__module__.startswith("nir."):
        from torchhgp.models import from_nir

        return _read(from_nir, "a NIR graph", [source], keywords)
    if is_path:
        return _read(load, "this file", [source], keywords)
    raise InputError(
        f"Cannot partition {type(source).__name__}. Give an nn.Module, a NIR graph, a file's path, or a "
        "Hypergraph, which Hypergraph.from_adjacency and its like build from arrays."
    )


def _read(
    reader: Callable[..., Hypergraph], what: str, arguments: list[Any], keywords: dict[str, Any]
) -> Hypergraph:
    known = list(inspect.signature(reader).parameters)[len(arguments) :]
    for name in keywords:
        if name not in known:
            hint = f"Those for reading it are {', '.join(known)}." if known else "Leave it out."
            if name.startswith("max_"):
                hint = f"Give limits as torchhgp.Constraints({name}=...)."
            raise InputError(f"partition takes no keyword {name!r} for {what}. {hint}")
    return reader(*arguments, **keywords)
