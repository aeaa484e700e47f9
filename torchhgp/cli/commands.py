"""One function for each command. Each imports what it needs, after the checks that need nothing."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torchhgp
from torchhgp.cli.arguments import constraints_of
from torchhgp.cli.interrupts import stopping_tidily
from torchhgp.cli.outputs import check_extension, check_output
from torchhgp.cli.status import Status
from torchhgp.cli.terminal import show, show_json
from torchhgp.constraints import NAMED, PART_LIMITS
from torchhgp.errors import InputError
from torchhgp.reports.words import table

if TYPE_CHECKING:
    from torchhgp import Hypergraph, Partition

_READING_FLAGS: tuple[str, ...] = (
    "external_inputs",
    "pre_column",
    "post_column",
    "rate_column",
    "names",
    "encoding",
)
_READING_FLAGS += ("format", "pooling", "zeros")


def partition(options: Namespace) -> Status:
    check_output(options.output, options.file)
    check_output(options.report, options.file, options.initial, options.output)
    if options.output is not None:
        check_extension(options.output, for_network=False)
    partitioner = torchhgp.HypergraphPartitioner(
        constraints_of(options), preset=options.preset, seed=options.seed, device=options.device
    )
    graph = _load(options)
    initial = None if options.initial is None else _read_parts(options.initial, graph, options)
    result = partitioner.partition(graph, groups=options.groups, initial=initial)
    if options.output is not None:
        with stopping_tidily():
            result.save(options.output)
    return _present(result, options)


def evaluate(options: Namespace) -> Status:
    check_output(options.report, options.file, options.parts)
    graph = _load(options)
    parts = _read_parts(options.parts, graph, options)
    return _present(torchhgp.evaluate(graph, parts, constraints_of(options)), options)


def info(options: Namespace) -> Status:
    from torchhgp.cli.fit import fit_facts, fit_text

    graph, constraints = _load(options), constraints_of(options)
    facts = fit_facts(graph, constraints, separate_layers=options.groups is not None)
    if options.json:
        show_json(facts)
    else:
        show(fit_text(facts, constraints))
    return Status.FAILED if facts["obstacles"] else Status.DONE


def convert(options: Namespace) -> Status:
    check_output(options.output, options.file)
    check_extension(options.output, for_network=True)
    graph = _load(options)
    with stopping_tidily():
        graph.save(options.output)
    return Status.DONE


def chips(options: Namespace) -> Status:
    models = {
        name: each.limits() | {"cores_per_chip": each.chip and each.chip.cores}
        for name, each in NAMED.items()
    }
    if options.json:
        show_json(models)
        return Status.DONE
    columns = [
        name for name in (*PART_LIMITS, "cores_per_chip") if any(name in each for each in models.values())
    ]
    rows = [
        (name, *(f"{model[column]:,}" if model.get(column) else "-" for column in columns))
        for name, model in models.items()
    ]
    show(table([("name", *columns), *rows]))
    show("\nThese are models for planning, not vendor compilers. small and large are no real chips.")
    return Status.DONE


def doctor(options: Namespace) -> Status:
    from torchhgp.cli.doctor import examine

    return Status.DONE if examine() else Status.FAILED


def _load(options: Namespace) -> "Hypergraph":
    if options.threads is not None:
        import torch

        from torchhgp.runtime.threads import MOST_THREADS

        torch.set_num_threads(min(options.threads, MOST_THREADS))
    flags = {name: getattr(options, name) for name in _READING_FLAGS}
    return torchhgp.load(options.file, **{name: value for name, value in flags.items() if value is not None})


def _read_parts(path: str, graph: "Hypergraph", options: Namespace) -> Any:
    from torchhgp.formats.partitions import read_partition

    # --encoding may be meant for the network alone, so it is the second try.
    try:
        return read_partition(path, graph.num_nodes, graph.node_names)
    except InputError:
        if options.encoding is None:
            raise
        return read_partition(path, graph.num_nodes, graph.node_names, options.encoding)


def _present(result: "Partition", options: Namespace) -> Status:
    if options.report is not None:
        with stopping_tidily():
            result.report(options.report, title=Path(options.file).name)
    if options.json:
        show_json(_result_facts(result))
    else:
        show(str(result))
    return Status.DONE if result.valid else Status.FAILED


def _result_facts(result: "Partition") -> dict[str, Any]:
    counts = {name: getattr(result, limit.attribute).tolist() for name, limit in PART_LIMITS.items()}
    return {
        "connectivity": result.connectivity,
        "num_parts": result.num_parts,
        "valid": result.valid,
        "violations": result.violations,
        "chip": result.constraints.chip and result.constraints.chip.name,
        "num_chips": result.num_chips,
        "limits": result.constraints.limits(),
        "fullest": {name: max(values, default=0) for name, values in counts.items()},
        "seconds": result.seconds,
    }
