"""Whatever `partition` is given, as a `Hypergraph`."""

import inspect
import os
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import torch

from torchhgp.errors import InputError
from torchhgp.hypergraph import Hypergraph
from torchhgp.loading import load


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
