"""A mapped network with its values: what each core must hold to give the model's spikes."""

import operator
from typing import Any

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import PathLike
from torchhgp.graph.storage.rows import HostRows
from torchhgp.models.values.kept import checked_dt, valued_circuit
from torchhgp.models.values.simulation import activity_at_rest
from torchhgp.program.checking import checked_agreement
from torchhgp.program.cores import Core, CoreMaker, Routing
from torchhgp.program.needs import find_needs
from torchhgp.program.running import CoreRunner
from torchhgp.program.saving import save_program
from torchhgp.results.exports.pynn.network import PynnNetwork
from torchhgp.results.exports.pynn.program import pynn_program
from torchhgp.results.exports.tables import core_tables
from torchhgp.results.extras import require_extra
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.program_notes import program_text
from torchhgp.runtime.memory import refusing_overflow
from torchhgp.runtime.threads import torch_within_room


class Program:
    """Each core's neurons, weights, delays and routes. `result.program()` makes one, and checks it.

    Attributes:
        cores: the numbers of the cores that hold neurons.
        latency: the steps from an input to the last layer's answer.
        lags: by population, the step in which it takes its first.
        agreement: by population, the share of the model's spikes on the example that the program gives too.
            It is empty for a NIR graph, which has no spikes of its own to compare with.
        needs: what a chip must offer: graded spikes, maxima and delays.
    """

    @refusing_overflow("The program")
    @torch_within_room()
    def __init__(self, outcome: Outcome, dt: Any, progress: bool | None) -> None:
        circuit = valued_circuit(outcome.populations, outcome.details, checked_dt(dt))
        tables = core_tables(outcome)
        routing = Routing(
            HostRows(tables.neuron_offsets, tables.neurons),
            HostRows(tables.axon_offsets, tables.axons),
            HostRows(tables.route_offsets, tables.routes),
            tables.inputs,
        )
        self._outcome = outcome
        self._progress = progress
        self._maker = CoreMaker(circuit, outcome.bundles, outcome.details, routing)
        self._runner = CoreRunner(self._maker)
        self.cores = tuple(self._maker.used_cores)
        self.latency = self._maker.timing.latency
        self.lags = dict(zip(circuit.nodes, self._maker.timing.lags.tolist(), strict=False))
        recording = outcome.details.values.recording
        self.agreement = {} if recording is None else checked_agreement(self._runner, recording, progress)
        self.needs = find_needs(self._runner, recording, progress)

    @refusing_overflow("The core")
    def core(self, number: int) -> Core:
        """The tables of one core: a part of a `Partition`, or a physical core of a `Placement`."""
        count = self._maker.routing.neurons.num_rows
        try:
            is_core = 0 <= operator.index(number) < count
        except TypeError:
            is_core = False
        if not is_core:
            raise InputError(f"There is no core {number!r}. Give a whole number from 0 to {count - 1:,}.")
        return self._maker.core(operator.index(number))

    @refusing_overflow("The run")
    @torch_within_room()
    def run(self, inputs: Any) -> dict[str, torch.Tensor]:
        """Run the cores' tables from rest, on [steps, batch, *shape] or a dict of such by input name.

        Returns what each population puts out, as float32 [steps, batch, *shape] on the CPU. It is shifted
        back by the population's lag, so that step t is the model's step t.
        """
        populations = self._outcome.populations
        input_layers = {name: populations[name] for name in self._maker.circuit.input_names}
        activity = activity_at_rest(inputs, input_layers, len(self._outcome.parts))
        self._runner.run(activity, "running the program", self._progress)
        steps, _, batch = activity.shape
        outputs = {}
        for name, (start, stop, shape) in populations.items():
            by_sample = np.swapaxes(activity[:, start:stop], 1, 2)
            outputs[name] = torch.from_numpy(by_sample).reshape(steps, batch, *shape).contiguous()
        return outputs

    @refusing_overflow("The core")
    def save(self, path: PathLike) -> None:
        """Write all cores as a `.npz` that NumPy alone reads, whole or not at all."""
        num_synapses = sum(self.needs.synapses.values())
        save_program(path, self._maker, self._outcome.populations, num_synapses, self._progress)

    def to_sanafe(self, architecture: Any = None, *, inputs: Any = None) -> Any:
        """A `sanafe.Network` with weights and neurons, on `architecture` or else on SANA-FE's Loihi.

        `inputs` is one sample of spikes, [steps, *shape], or a dict of such by input name. Simulate `latency`
        steps more than it has. A warning says what SANA-FE cannot express.
        """
        require_extra("sanafe", "sanafe", "Export to SANA-FE")
        from torchhgp.results.exports.program_sanafe import sanafe_program  # It imports sanafe.

        return sanafe_program(self._outcome, self._runner, self.needs, architecture, inputs)

    def to_pynn(self, sim: Any, *, inputs: Any = None) -> PynnNetwork:
        """Build the program in the PyNN back end `sim`, after its `setup`: a `Population` for each core.

        One time step is one step of the model. `inputs` is as for `to_sanafe`. After a run of the result's
        `duration`, its `spikes()` are the layers'. A layer that no standard cell expresses is refused.
        """
        return pynn_program(self._outcome, self._runner, self.needs, sim, inputs)

    def to_nir(self) -> Any:
        """A `nir.NIRGraph` with a node under each population's name, and its cores in `metadata["core"]`.

        A warning says what NIR cannot express.
        """
        from torchhgp.results.exports.program_nir import nir_program  # Importing nir is slow.

        return nir_program(self._outcome, self._maker, self.needs)

    def __str__(self) -> str:
        return program_text(self._outcome, self.latency, self.agreement, self.needs)

    def __repr__(self) -> str:
        return f"Program(cores={len(self.cores)}, latency={self.latency})"
