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
from torchhgp.hardware.limits import LIMITS

# The keywords of `load` that are for NIR. Other files take only the default, for the reason that is given.
_NIR_KEYWORDS = {
    "external_inputs": (False, "marks no inputs"),
    "pooling": ("fold", "has no pooling layers"),
    "linear": ("fold", "has no layers of weights"),
    "zeros": ("cut", "has no layers of weights"),
    "example_inputs": (None, "has no neurons to run"),
    "dt": (None, "has no time constants"),
}


def load(
    path: PathLike,
    *,
    format: str | None = None,
    external_inputs: bool = False,
    pooling: str | None = None,
    linear: str | None = None,
    zeros: str | None = None,
    example_inputs: Any = None,
    dt: float | None = None,
    pre_column: str | int | None = None,
    post_column: str | int | None = None,
    rate_column: str | int | None = None,
    names: bool | None = None,
    encoding: str | None = None,
) -> Hypergraph:
    """The `Hypergraph` in a `.snn`, `.axh`, `.hgr`, `.csv`, `.tsv`, `.mtx`, `.npz`, `.npy` or `.nir` file.

    Any `path` but the last three may end in `.gz`. An argument that is None is worked out from the file.

    Args:
        format: one of those extensions, whatever the file is called, or "matrix" for an adjacency matrix
            as a table.
        external_inputs, pooling, linear, zeros, example_inputs, dt: for a NIR file, as in `from_nir`.
        pre_column, post_column, rate_column: for a synapse list, a name in its header or a position from 1.
        names: whether the ids of a synapse list are names, and not node numbers.
        encoding: that of a text file, such as "cp1251".
    """
    path = as_path(path)
    list_options = _given(
        pre_column=pre_column, post_column=post_column, rate_column=rate_column, names=names
    )
    nir_options = _given(external_inputs=external_inputs or None, pooling=pooling, linear=linear, zeros=zeros)
    nir_options |= _given(example_inputs=example_inputs, dt=dt)
    format = dispatch.format_of(path, format, encoding, otherwise="csv" if list_options else None)
    if list_options and format not in ("csv", "tsv"):
        name = next(iter(list_options))
        raise InputError(f"{name} is for .csv and .tsv files, and {path} is neither. Leave it out.")
    if format == "nir":
        from torchhgp.models import from_nir

        return from_nir(path, **nir_options)
    for name, value in nir_options.items():
        default, reason = _NIR_KEYWORDS[name]
        if default is None or value != default:
            raise InputError(f"{name} is for models and .nir files: {path} {reason}. Leave it out.")
    return graph_of(dispatch.read(path, format, encoding, **list_options))


def as_graph(source: Any, example_inputs: Any, progress: bool | None, keywords: dict[str, Any]) -> Hypergraph:
    """The graph of whatever `partition` was given. `keywords` go to the function that reads `source`."""
    if isinstance(source, torch.nn.Module):
        return _graph_of_model(source, example_inputs, progress, keywords)
    if isinstance(source, str | os.PathLike):
        return _graph_of_file(source, example_inputs, keywords)
    if type(source).__module__.startswith("nir."):  # This spares other sources the slow import of nir.
        return _graph_of_nir(source, example_inputs, keywords)
    _refuse_example(source, example_inputs)
    if isinstance(source, Hypergraph):
        _check_keywords(keywords, [], "a Hypergraph")
        return source
    raise InputError(
        f"Cannot partition {type(source).__name__}. Give an nn.Module, a NIR graph, a file's path, or a "
        "Hypergraph, which Hypergraph.from_adjacency and its like build from arrays."
    )


def _graph_of_model(
    model: torch.nn.Module, example_inputs: Any, progress: bool | None, keywords: dict[str, Any]
) -> Hypergraph:
    from torchhgp.models import from_module

    if example_inputs is None:
        raise InputError(
            "A model needs example_inputs: one forward pass shows its synapses and spike rates. "
            "Pass a tensor, a tuple of arguments or a DataLoader."
        )
    _check_keywords(keywords, _parameters(from_module)[2:], "a model")
    return from_module(model, example_inputs, **{**keywords, "progress": progress})


def _graph_of_file(path: PathLike, example_inputs: Any, keywords: dict[str, Any]) -> Hypergraph:
    # If the format cannot be told, `load` says so, unless a keyword names the columns of a list.
    format = dispatch.format_of(as_path(path), keywords.get("format"), keywords.get("encoding"), "csv")
    if format == "nir":
        # `from_nir` takes more keywords than `load` passes on.
        keywords = {name: value for name, value in keywords.items() if name != "format"}
        return _graph_of_nir(path, example_inputs, keywords)
    _refuse_example(path, example_inputs)  # This comes second, so that a saved model gets its own advice.
    _check_keywords(keywords, _parameters(load)[1:], "this file")
    return load(path, **keywords)


def _graph_of_nir(source: Any, example_inputs: Any, keywords: dict[str, Any]) -> Hypergraph:
    from torchhgp.models import from_nir

    _check_keywords(keywords, _parameters(from_nir)[1:], "a NIR graph")
    return from_nir(source, example_inputs=example_inputs, **keywords)


def _refuse_example(source: Any, example_inputs: Any) -> None:
    if example_inputs is not None:
        kind = type(source).__name__
        raise InputError(f"example_inputs is for an nn.Module or a NIR graph, not for {kind}. Leave it out.")


def _given(**options: Any) -> dict[str, Any]:
    """The options that are not None."""
    return {name: value for name, value in options.items() if value is not None}


def _parameters(reader: Callable[..., Hypergraph]) -> list[str]:
    return list(inspect.signature(reader).parameters)


def _check_keywords(keywords: dict[str, Any], known: list[str], source: str) -> None:
    """Refuse a keyword that is not `known`. `source` says what is being read, such as "a model"."""
    for name in keywords:
        if name not in known:
            hint = f"Those for reading it are {', '.join(known)}." if known else "Leave it out."
            if name.startswith("max_"):
                hint = f"The limits are {', '.join(LIMITS)}."
            raise InputError(f"partition takes no keyword {name!r} for {source}. {hint}")
