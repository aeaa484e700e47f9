"""What `partition` and `evaluate` do with a result: place it, write its files, and print it."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchhgp.cli.facts import result_facts
from torchhgp.cli.interrupts import stopping_tidily
from torchhgp.cli.outputs import check_extension, check_output
from torchhgp.cli.reading import given, input_files
from torchhgp.cli.status import Status
from torchhgp.cli.terminal import show, show_json
from torchhgp.errors import InputError
from torchhgp.hardware.chips import Mesh
from torchhgp.hardware.constraints import Constraints

if TYPE_CHECKING:
    from torchhgp import Partition, Placement


class Handover:
    """Making one checks the flags, so that a mistake in them costs no search."""

    def __init__(self, options: Namespace, constraints: Constraints) -> None:
        self._options, inputs = options, input_files(options)
        check_output(options.output, *inputs)  # it may replace the partition that it started from
        inputs += given(options, "initial", "output").values()
        check_output(options.report, *inputs)
        check_output(options.tables, *inputs, options.report)
        self._writes_nir = options.output is not None and _is_nir_from_nir(options)
        if options.output is not None and not self._writes_nir:
            check_extension(options.output, for_network=False)
        if options.tables is not None:
            from torchhgp.results.exports.tables import require_tables_name

            require_tables_name(options.tables)
        self._placing = _placing(options, constraints)
        self._network = None

    def read_network(self) -> None:
        """Once the file is known to be sound, and before the search."""
        if self._writes_nir:
            from torchhgp.results.exports.nir import read_network

            self._network = read_network(self._options.file)

    def finish(self, result: "Partition") -> Status:
        options = self._options
        mapped: Partition | Placement = result if self._placing is None else result.place(**self._placing)
        # Whatever can be refused comes before the first file.
        tables = None if options.tables is None else mapped.core_tables()
        network = mapped.to_nir(self._network) if self._writes_nir else None
        with stopping_tidily():
            if network is not None:
                from torchhgp.results.exports.nir import write_network

                write_network(options.output, network)
            elif options.output is not None:
                mapped.save(options.output)
            if tables is not None:
                tables.save(options.tables)
            if options.report is not None:
                mapped.report(options.report, title=Path(options.file).name)
        if options.json:
            show_json(result_facts(result, mapped))
        else:
            show(str(mapped))
        return Status.DONE if result.valid else Status.FAILED


def _is_nir_from_nir(options: Namespace) -> bool:
    from torchhgp.graph.formats.atomic import as_path
    from torchhgp.graph.formats.dispatch import format_of

    if as_path(options.output).suffix.lower() != ".nir":
        return False
    if format_of(as_path(options.file), options.format, options.encoding, otherwise="unknown") != "nir":
        raise InputError(
            f"Cannot save parts to {options.output}: .nir is for networks that were read from NIR, and "
            f"{options.file} is none. Use .csv, or a name like net.part."
        )
    return True


def _placing(options: Namespace, constraints: Constraints) -> dict[str, Any] | None:
    """The arguments of `place`, if any flag asks for it."""
    if not options.place and not given(options, "mesh", "mesh_chips", "dead", "pin"):
        return None
    from torchhgp.placing.requests import checked_request, own_mesh

    pinned: dict[int, int] = {}
    for part, core in (pair for pairs in options.pin or () for pair in pairs):
        if pinned.setdefault(part, core) != core:
            raise InputError(f"--pin gives part {part} the cores {pinned[part]} and {core}. Give it one.")
    dead, mesh = [core for cores in options.dead or () for core in cores], None
    if options.mesh is None:
        own = own_mesh(constraints.chip)
        sides = own.width, own.height, own.cores_per_tile
    else:
        sides = options.mesh
    if options.mesh or options.mesh_chips:
        mesh = Mesh(*sides[:2], cores_per_tile=sides[2], chips=options.mesh_chips or (1, 1))
        # The parts are not known yet, so the pinned ones stand for them.
        checked_request(max(pinned, default=-1) + 1, None, mesh, dead, pinned, options.seed)
    return {"mesh": mesh, "dead": dead, "pinned": pinned, "seed": options.seed}
