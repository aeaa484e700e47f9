"""`from_nir`: read a NIR graph or file as a hypergraph, and warn of what looks like a faulty export."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from typing import Any

from torchhgp.errors import Error, InputError
from torchhgp.graph.formats.atomic import as_path
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.models.building import build_graph, check_choices, with_pooling_choice
from torchhgp.models.circuit import Circuit
from torchhgp.models.folding_cost import warn_if_linear_folding_is_costly
from torchhgp.models.lowering import node_ranges
from torchhgp.models.nir.assembly import assemble_circuit
from torchhgp.models.nir.declarations import first_disagreement
from torchhgp.models.nir.layers import NirLayer, with_zeros_kept
from torchhgp.models.nir.linear import find_linear_nodes
from torchhgp.models.nir.nodes import FlatGraph, flatten, graph_metadata
from torchhgp.models.nir.shapes import infer_layers
from torchhgp.models.nir.values import NirValues
from torchhgp.models.values.kept import checked_dt
from torchhgp.models.values.measuring import SimulatedActivity
from torchhgp.runtime.memory import refusing_overflow
from torchhgp.runtime.threads import torch_within_room


def from_nir(
    graph_or_path: Any,
    *,
    rates: Any = None,
    external_inputs: bool = False,
    pooling: str = "fold",
    linear: str = "fold",
    zeros: str = "cut",
    example_inputs: Any = None,
    dt: float | None = None,
) -> Hypergraph:
    """The `Hypergraph` of a NIR graph: a node for each neuron, an edge for each axon.

    Args:
        graph_or_path: a `nir.NIRGraph`, or the path of a `.nir` file.
        rates, external_inputs, pooling, linear, zeros: as in `from_module`.
        example_inputs: [steps, batch, *shape], or a dict of such by input name. The network runs on them, and
            the rates that `rates` leaves out are measured. Without them those rates are 1.
        dt: the seconds of a step, for the time constants.

    Raises:
        UnsupportedModelError: the synapses of a node cannot be worked out exactly.
    """
    check_choices(pooling=pooling, linear=linear, zeros=zeros)
    dt = checked_dt(dt)
    with refusing_overflow("The NIR graph"), torch_within_room():
        circuit, linear_circuit, values = _read_circuits(graph_or_path, linear, zeros, dt)
        measured = None
        if example_inputs is not None:
            populations = node_ranges(with_pooling_choice(circuit, pooling).circuit)
            measured = SimulatedActivity(values.circuit(populations, dt), example_inputs)
            values.steps = measured.steps
            _warn_of_silence(measured)
        graph = build_graph(circuit, pooling, rates, external_inputs, values, measured)
        if linear_circuit is not None:
            warn_if_linear_folding_is_costly(graph, with_pooling_choice(linear_circuit, pooling).circuit)
        return graph


def _warn_of_silence(measured: SimulatedActivity) -> None:
    silent = measured.silent_populations()
    if silent:
        warnings.warn(
            f"On example_inputs, {', '.join(map(repr, silent))} never spiked, so the rates say little. Check "
            "dt, and give real samples with enough steps.",
            stacklevel=3,
        )


def _read_circuits(
    source: Any, linear: str, zeros: str, dt: float | None
) -> tuple[Circuit, Circuit | None, NirValues]:
    """The circuit of a graph or a file, the one with linear neurons if those were folded, and the values.

    Every error and warning gets the source's title in front.
    """
    opened: contextlib.AbstractContextManager[Any]
    if isinstance(source, str | bytes | os.PathLike):
        from torchhgp.models.nir.file import open_graph  # Only a file needs h5py.

        path = as_path(os.fsdecode(source))
        title = str(path)
        opened = open_graph(path)
    elif hasattr(source, "input_type") or isinstance(source, dict):
        title = "The NIR graph"
        opened = contextlib.nullcontext(source)
    else:
        raise InputError(
            f"from_nir takes a nir.NIRGraph or the path of a .nir file, but got a {type(source).__name__}. "
            "For an nn.Module, use from_module."
        )
    try:
        with opened as root:
            graph = flatten(root)
            layers = infer_layers(graph)
            if zeros == "keep":
                layers = {name: with_zeros_kept(layer) for name, layer in layers.items()}
            for warning in _warnings(graph, layers):
                warnings.warn(f"{title}: {warning}", stacklevel=3)
            linear_nodes = find_linear_nodes(graph, layers)
            metadata = graph_metadata(root)
            if linear == "neurons" or not linear_nodes.names:
                values = NirValues(linear_nodes.graph, linear_nodes.layers, zeros == "keep", metadata)
                values.dt = dt or values.dt
                return assemble_circuit(*linear_nodes, values.dt), None, values
            values = NirValues(graph, layers, zeros == "keep", metadata)
            values.dt = dt or values.dt
            return assemble_circuit(graph, layers, dt=values.dt), assemble_circuit(*linear_nodes), values
    except Error as error:
        raise type(error)(f"{title}: {error}") from None


def _warnings(graph: FlatGraph, layers: dict[str, NirLayer]) -> Iterator[str]:
    if disagreement := first_disagreement(graph, layers):
        yield f"{disagreement} It is read with what reaches it: if you have the model, use from_module."
    for name, layer in layers.items():
        mask = layer.passes if layer.projection is None else layer.projection.mask
        if mask is not None and not mask.any():
            yield (
                f"{graph.nodes[name]} multiplies all of its input by zero, so no synapse passes it. If it is "
                'yet to be trained, or the chip stores zeros, use zeros="keep" (--zeros keep).'
            )
