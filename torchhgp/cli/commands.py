"""One function for each command. Each imports what it needs, after the checks that need nothing."""

from argparse import Namespace

import torchhgp
from torchhgp.cli.arguments import constraints_of
from torchhgp.cli.facts import result_facts
from torchhgp.cli.handover import Handover
from torchhgp.cli.interrupts import stopping_tidily
from torchhgp.cli.outputs import check_extension, check_output, check_picture
from torchhgp.cli.reading import given, input_files, load, node_values
from torchhgp.cli.status import Status
from torchhgp.cli.terminal import show, show_json
from torchhgp.errors import InputError
from torchhgp.hardware.constraints import NAMED, PART_LIMITS
from torchhgp.results.reports.words import plural, table
from torchhgp.runtime import workers

_SEARCH_FLAGS = "preset", "seed", "device"
_GRAPH_FLAGS = "groups", "split", "blocks"


def partition(options: Namespace) -> Status:
    workers.start_if_cold(options.threads)
    if options.imbalance is not None and options.num_parts is None:
        raise InputError("--imbalance says how unequal the parts of -k may be. Give -k too, or leave it out.")
    constraints = constraints_of(options)
    handover = Handover(options, constraints)
    partitioner = torchhgp.HypergraphPartitioner(constraints, **given(options, *_SEARCH_FLAGS, "objective"))
    from torchhgp.graph.formats.partitions import read_fixed, read_partition

    graph = load(options)
    handover.read_network()
    readers = {"initial": read_partition, "fixed": read_fixed}
    by_node = {
        name: node_values(readers[name], path, graph, options)
        for name, path in given(options, *readers).items()
    }
    return handover.finish(
        partitioner.partition(graph, **given(options, *_GRAPH_FLAGS, "num_parts", "imbalance"), **by_node)
    )


def evaluate(options: Namespace) -> Status:
    constraints = constraints_of(options)
    handover = Handover(options, constraints)
    from torchhgp.api.splitting import split_to_fit
    from torchhgp.graph.formats.partitions import read_partition

    graph = load(options)
    handover.read_network()
    graph = split_to_fit(graph, constraints) if options.split else graph
    parts = node_values(read_partition, options.parts, graph, options)
    return handover.finish(torchhgp.evaluate(graph, parts, constraints))


def tradeoff(options: Namespace) -> Status:
    workers.start_if_cold(options.threads)
    constraints = constraints_of(options)
    check_picture(options.plot, *input_files(options))
    from torchhgp.results.mapped import predicted
    from torchhgp.results.reports.tradeoff import save_figure, tradeoff_text
    from torchhgp.search.timing import require_costs

    require_costs(constraints)
    results = torchhgp.tradeoff(load(options), constraints, **given(options, *_SEARCH_FLAGS, *_GRAPH_FLAGS))
    if options.plot is not None:
        figure = torchhgp.plot_tradeoff(results)
        with stopping_tidily():
            save_figure(figure, options.plot)
    if options.json:
        show_json({"results": [result_facts(each, each) for each in results]})
    else:
        show(tradeoff_text(predicted(results)))
    return Status.DONE


def info(options: Namespace) -> Status:
    constraints = constraints_of(options)
    from torchhgp.api.splitting import split_to_fit
    from torchhgp.cli.fit import fit_facts, fit_text

    graph = split_to_fit(load(options), constraints) if options.split else load(options)
    facts = fit_facts(graph, constraints, separate_layers=options.groups is not None)
    if options.json:
        show_json(facts)
    else:
        show(fit_text(facts, constraints))
    return Status.FAILED if facts["obstacles"] else Status.DONE


def convert(options: Namespace) -> Status:
    check_output(options.output, *input_files(options))
    check_extension(options.output, for_network=True)
    graph = load(options)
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


def compile(options: Namespace) -> Status:
    from torchhgp.cli.compiling import compile_kernels

    kernels, compiled, folder = compile_kernels()
    show(f"{plural(kernels, 'CPU kernel')} in {folder}, {compiled:,} of them compiled now.")
    return Status.DONE
