"""A mapped network with its values: what each core must hold to give the model's spikes."""

import operator
from typing import Any

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Delays
from torchhgp.graph.formats.atomic import PathLike
from torchhgp.graph.storage.rows import HostRows
from torchhgp.models.values.kept import checked_dt, valued_circuit
from torchhgp.models.values.simulation import activity_at_rest
from torchhgp.program.checking import check_program
from torchhgp.program.cores import Core, CoreMaker, Routing
from torchhgp.program.needs import find_needs, stored_delays
from torchhgp.program.running import CoreRunner
from torchhgp.program.saving import save_program
from torchhgp.results.exports.pynn.network import PynnNetwork
from torchhgp.results.exports.pynn.program import pynn_program
from torchhgp.results.exports.tables import core_tables
from torchhgp.results.extras import require_extra
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import plural
from torchhgp.results.reports.program_notes import overflow_notes, program_notes
from torchhgp.runtime.memory import refusing_overflow
from torchhgp.runtime.threads import torch_within_room
from torchhgp.scoring.passes import sum_by


class Program:
    """Each core's neurons, weights, delays and routes. `result.program()` makes one, and checks it.

    Attributes:
        cores: the numbers of the cores that hold neurons.
        latency: the steps from an input to the last layer's answer.
        lags: by population, the step in which it takes its first.
        agreement: by population, the share of the model's spikes on the example that the program gives too.
            It is empty for a NIR graph, which has no spikes of its own to compare with.
        needs: what a chip must offer: graded spikes, maxima and delays.
        num_synapses: those that all cores store: one for each delay between two neurons.
        overflows: a sentence for each core and limit that the partition keeps, but that the delays break.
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
        delays = stored_delays(self._maker, outcome.populations)
        synapses = outcome.score.counts("max_synapses") + sum_by(
            outcome.parts, delays.extra_synapses, outcome.num_parts
        )
        self.num_synapses = int(synapses.sum())
        self._check = None
        if recording is not None:
            self._check = check_program(self._runner, recording, self.num_synapses, progress)
        self.agreement = {} if self._check is None else dict(self._check.agreement)
        self.needs = find_needs(self._maker, outcome.populations, recording)
        self.overflows = _overflows(outcome, synapses, delays.projections)

    @refusing_overflow("The core")
    def core(self, number: int) -> Core:
        """The `Core` of that `number`: a part of a `Partition`, or a physical core of a `Placement`."""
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
        """Run the cores from rest. `inputs` is [steps, batch, *shape], or a dict of such by input name.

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
        """Write all cores to `path`, as a `.npz` that NumPy alone reads, whole or not at all."""
        save_program(path, self._maker, self._outcome.populations, self.num_synapses, self._progress)

    def to_sanafe(self, architecture: Any = None, *, inputs: Any = None) -> Any:
        """A `sanafe.Network` with weights and neurons, on `architecture` or else on SANA-FE's Loihi.

        `inputs` is one sample of spikes, [steps, *shape], or a dict of such by input name. Simulate `latency`
        steps more than it has. A warning says what SANA-FE cannot express.
        """
        require_extra("sanafe", "sanafe", "Export to SANA-FE")
        from torchhgp.results.exports.program_sanafe import sanafe_program  # It imports sanafe.

        return sanafe_program(
            self._outcome, self._runner, self.needs, self.num_synapses, architecture, inputs
        )

    def to_pynn(self, sim: Any, *, inputs: Any = None) -> PynnNetwork:
        """Build the program in the PyNN back end `sim`, after its `setup`: a `Population` for each core.

        One time step is one step of the model. `inputs` is as for `to_sanafe`. After a run of the result's
        `duration`, its `spikes()` are the layers'. A layer that no standard cell expresses is refused.
        """
        return pynn_program(self._outcome, self._runner, self.needs, self.num_synapses, sim, inputs)

    def to_nir(self) -> Any:
        """A `nir.NIRGraph` with a node under each population's name, and its cores in `metadata["core"]`.

        A warning says what NIR cannot express.
        """
        from torchhgp.results.exports.program_nir import nir_program  # Importing nir is slow.

        return nir_program(self._outcome, self._maker, self.needs)

    def __str__(self) -> str:
        size = f"A program of {plural(len(self.cores), 'core')} and {plural(self.num_synapses, 'synapse')}."
        notes = program_notes(self._outcome, self._check, self.latency, self.needs)
        return "\n".join([size, *notes, *overflow_notes(self.overflows)])

    def __repr__(self) -> str:
        return f"Program(cores={len(self.cores)}, latency={self.latency})"


def _overflows(outcome: Outcome, synapses: np.ndarray, delays: tuple[Delays, ...]) -> list[str]:
    """`synapses` are those that each part stores."""
    constraints = outcome.constraints
    counts = {"max_synapses": synapses}
    if delays and constraints.max_memory is not None:
        delayed = Outcome(
            outcome.bundles._replace(delays=delays), {}, constraints, outcome.parts, outcome.details
        )
        counts["max_memory"] = delayed.score.counts("max_memory")
    found = []
    for name, with_delays in counts.items():
        limit = constraints.capacity(name)
        for part in np.flatnonzero((with_delays > limit) & (outcome.score.counts(name) <= limit)):
            found.append(f"core {outcome.cores[part]} takes {with_delays[part]:,}, and {name} is {limit:,}")
    return found
