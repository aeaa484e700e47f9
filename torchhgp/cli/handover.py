"""What `partition` and `evaluate` do with a result: place it, write its files, and print it."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from torchhgp.cli.interrupts import raising_on_interrupt
from torchhgp.cli.output_checks import check_output, check_parts_extension
from torchhgp.cli.placement_flags import placing_of
from torchhgp.cli.reading import given_flags, input_files
from torchhgp.cli.result_json import result_json
from torchhgp.cli.status import Status
from torchhgp.cli.terminal import show, show_json
from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import as_path
from torchhgp.hardware.constraints import Constraints

if TYPE_CHECKING:
    from torchhgp import Hypergraph, Partition


class Handover:
    """The placement and the outputs that a command's flags ask for.

    Making one checks those flags, so that a mistake in them costs no search.
    """

    def __init__(self, options: Namespace, constraints: Constraints) -> None:
        self._options = options
        inputs = input_files(options)
        check_output(options.output, *inputs)  # It alone may replace the file of --initial.
        inputs += given_flags(options, "initial", "output").values()
        check_output(options.report, *inputs)
        check_output(options.tables, *inputs, options.report)
        check_output(options.program, *inputs, options.report, options.tables)
        self._writes_nir = options.output is not None and as_path(options.output).suffix.lower() == ".nir"
        if self._writes_nir:
            _require_nir_input(options)
        elif options.output is not None:
            check_parts_extension(options.output)
        if options.tables is not None:
            from torchhgp.results.exports.tables import require_tables_name

            require_tables_name(options.tables)
        if options.program is not None:
            from torchhgp.program.saving import require_program_name

            require_program_name(options.program)
        self.placing = placing_of(options, constraints)
        self._network = None

    def prepare(self, graph: "Hypergraph") -> None:
        """Check the values for `--program`, and read the NIR graph for `-o`. Call it before the search."""
        if self._options.program is not None:
            from torchhgp.models.values.kept import valued_circuit

            valued_circuit(graph.populations, graph.details, dt=None)
        if self._writes_nir:
            from torchhgp.results.exports.nir_files import read_network

            self._network = read_network(self._options.file)

    def finish(self, result: "Partition") -> Status:
        """Place the result if asked to, write its files, and print it."""
        options = self._options
        mapped = result if self.placing is None else self.placing.apply(result)
        # Whatever can be refused comes before the first file.
        tables = None if options.tables is None else mapped.core_tables()
        network = mapped.to_nir(self._network) if self._writes_nir else None
        program = None if options.program is None else mapped.program()
        with raising_on_interrupt():
            if program is not None:
                program.save(options.program)  # It comes first, since it alone may find the disk too small.
            if network is not None:
                from torchhgp.results.exports.nir_files import write_network

                write_network(options.output, network)
            elif options.output is not None:
                mapped.save(options.output)
            if tables is not None:
                tables.save(options.tables)
            if options.report is not None:
                mapped.report(options.report, title=Path(options.file).name)
        if options.json:
            show_json(result_json(result, mapped))
        else:
            show(str(mapped) if program is None else f"{mapped}\n{program}")
        return Status.DONE if result.valid else Status.FAILED


def _require_nir_input(options: Namespace) -> None:
    from torchhgp.graph.formats.dispatch import format_of

    if format_of(as_path(options.file), options.format, options.encoding, otherwise="unknown") != "nir":
        raise InputError(
            f"Cannot save parts to {options.output}: .nir is for networks that were read from NIR, and "
            f"{options.file} is none. Use .csv, or a name like net.part."
        )
