"""Any file, model or graph that holds a network, as a `Hypergraph`."""

import inspect
import os
from collections.abc import Callable
from typing import Any

import torch

from torchhgp.errors import InputError
from torchhgp.graph.formats import dispatch
from torchhgp.graph.formats.atomic import PathLike, as_path
from torchhgp.graph.hypergraph import Hypergraph, graph_of

_OF_MODELS = {  # each keyword's default, and why other files take nothing else
    "external_inputs": (False, "marks no inputs"),
    "pooling": ("fold", "has no pooling layers"),
    "zeros": ("cut", "has no layers of weights"),
}


def load(
    path: PathLike,
    *,
    format: str | None = None,
    external_inputs: bool = False,
    pooling: str | None = None,
    zeros: str | None = None,
    pre_column: str | int | None = None,
    post_column: str | int | None = None,
    rate_column: str | int | None = None,
    names: bool | None = None,
    encoding: str | None = None,
) -> Hypergraph:
    """Read a `.snn`, `.axh`, `.hgr`, `.csv`, `.tsv`, `.mtx`, `.npz`, `.npy` or `.nir` file.

    The first six may be `.gz`. `format` is one of those extensions, whatever the file is called, or
    "matrix" for an adjacency matrix as a table. `external_inputs`, `pooling` and `zeros` are as in
    `from_nir`. The columns of a synapse list are names in its header, or positions from 1; `names` says
    whether its ids are names or numbers. `encoding` is that of a text file. Whatever else is None is worked
    out from the file.
    """
    path = as_path(path)
    of_lists = _given(pre_column=pre_column, post_column=post_column, rate_column=rate_column, names=names)
    of_models = _given(external_inputs=external_inputs or None, pooling=pooling, zeros=zeros)
    kind = dispatch.format_of(path, format, encoding, otherwise="csv" if of_lists else None)
    if of_lists and kind not in ("csv", "tsv"):
        raise InputError(
            f"{next(iter(of_lists))} is for .csv and .tsv files, and {path} is neither. Leave it out."
        )
    if kind == "nir":
        from torchhgp.models import from_nir

        return from_nir(path, **of_models)
    for name, value in of_models.items():
        default, lack = _OF_MODELS[name]
        if value != default:
            raise InputError(f"{name} is for models and .nir files: {path} {lack}. Leave it out.")
    return graph_of(dispatch.read(path, kind, encoding, **of_lists))


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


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
    if is_path:
        kind = dispatch.format_of(as_path(source), keywords.get("format"), keywords.get("encoding"), "csv")
    if kind == "nir" if is_path else type(source).__module__.startswith("nir."):
        from torchhgp.models import from_nir

        keywords = {name: value for name, value in keywords.items() if not (is_path and name == "format")}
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
