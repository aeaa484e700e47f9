"""One function for each command.

Torch and Numba are slow to import. So a command checks its flags first, and then imports what needs them.
"""

import textwrap
from argparse import Namespace
from functools import partial

import torchhgp
from torchhgp.cli.arguments import constraints_of
from torchhgp.cli.handover import Handover
from torchhgp.cli.interrupts import raising_on_interrupt
from torchhgp.cli.output_checks import check_network_extension, check_output, check_picture
from torchhgp.cli.placement_flags import warn_of_renumbering
from torchhgp.cli.reading import (
    given_flags,
    input_files,
    load,
    load_unfolded,
    read_node_values,
    read_part_ids,
)
from torchhgp.cli.result_json import result_json
from torchhgp.cli.status import Status
from torchhgp.cli.terminal import show, show_json
from torchhgp.errors import InputError
from torchhgp.hardware.chips import CHIPS
from torchhgp.hardware.constraints import NAMED, PART_LIMITS
from torchhgp.results.reports.formatting import chip_caveats, plural, text_table
from torchhgp.runtime import workers

CAVEAT_WIDTH = 100  # about that of the table above them
_SEARCH_FLAGS = "preset", "seed", "device"  # arguments of a `HypergraphPartitioner`
_GRAPH_FLAGS = "groups", "split", "blocks"  # arguments of its `partition`


def partition(options: Namespace) -> Status:
    workers.start_if_cold(options.threads)
    if options.imbalance is not None and options.num_parts is None:
        raise InputError("--imbalance says how unequal the parts of -k may be. Give -k too, or leave it out.")
    constraints = constraints_of(options)
    handover = Handover(options, constraints)
    settings = given_flags(options, *_SEARCH_FLAGS, "objective")
    if options.objective == "time" and handover.placing is not None:
        constraints = handover.placing.within_mesh(constraints)
    partitioner = torchhgp.HypergraphPartitioner(constraints, **settings)
    from torchhgp.api.request import Request
    from torchhgp.graph.formats.partitions import read_fixed, read_partition

    graph = load(options)
    handover.prepare(graph)
    arguments = given_flags(options, *_GRAPH_FLAGS, "num_parts", "imbalance")
    if options.initial is not None:
        arguments["initial"] = read_part_ids(read_partition, options.initial, graph, constraints, options)
    if options.fixed is not None:
        arguments["fixed"] = read_part_ids(read_fixed, options.fixed, graph, constraints, options)
    request = Request(graph, read_unfolded=partial(load_unfolded, options), **arguments)
    return handover.finish(partitioner._answer(request))


def evaluate(options: Namespace) -> Status:
    constraints = constraints_of(options)
    handover = Handover(options, constraints)
    from torchhgp.api.splitting import split_to_fit
    from torchhgp.graph.formats.partitions import read_partition, read_placement

    graph = load(options)
    handover.prepare(graph)
    if options.split:
        graph = split_to_fit(graph, constraints)
    reader = read_placement if options.keep_cores else read_partition
    result = torchhgp.evaluate(graph, read_node_values(reader, options.parts, graph, options), constraints)
    warn_of_renumbering(result, options)
    return handover.finish(result)


def tradeoff(options: Namespace) -> Status:
    workers.start_if_cold(options.threads)
    constraints = constraints_of(options)
    check_picture(options.plot, *input_files(options))
    from torchhgp.results.mapped import outcomes_by_cores
    from torchhgp.results.reports.tradeoff import save_figure, tradeoff_text
    from torchhgp.search.timing.requirements import require_costs

    require_costs(constraints)
    arguments = given_flags(options, *_SEARCH_FLAGS, *_GRAPH_FLAGS)
    results = torchhgp.tradeoff(load(options), constraints, **arguments)
    if options.plot is not None:
        figure = torchhgp.plot_tradeoff(results)
        with raising_on_interrupt():
            save_figure(figure, options.plot)
    if options.json:
        show_json({"results": [result_json(each, mapped=each) for each in results]})
    else:
        show(tradeoff_text(outcomes_by_cores(results)))
    return Status.DONE


def info(options: Namespace) -> Status:
    constraints = constraints_of(options)
    from torchhgp.api.fewer_parts import Demand
    from torchhgp.api.splitting import split_to_fit
    from torchhgp.cli.info import info_json, info_text

    graph = load(options)
    if options.split:
        graph = split_to_fit(graph, constraints)
    if options.groups is not None and not graph.populations:
        raise InputError("--groups population needs a model's layers, and this file has none. Drop the flag.")
    facts = info_json(Demand(graph, constraints, options.groups, partial(load_unfolded, options)))
    if options.json:
        show_json(facts)
    else:
        show(info_text(facts, constraints))
    return Status.FAILED if facts["obstacles"] else Status.DONE


def convert(options: Namespace) -> Status:
    check_output(options.output, *input_files(options))
    check_network_extension(options.output)
    graph = load(options)
    with raising_on_interrupt():
        graph.save(options.output)
    return Status.DONE


def chips(options: Namespace) -> Status:
    models = {
        name: limits.limits() | {"cores_per_chip": None if limits.chip is None else limits.chip.cores}
        for name, limits in NAMED.items()
    }
    if options.json:
        for name, chip in CHIPS.items():
            models[name] |= {"checked_against": chip.checked_against, "leaves_out": chip.leaves_out}
        show_json(models)
        return Status.DONE
    used = set().union(*models.values())
    columns = [name for name in (*PART_LIMITS, "cores_per_chip") if name in used]
    rows = [
        (name, *(f"{model[column]:,}" if model.get(column) else "-" for column in columns))
        for name, model in models.items()
    ]
    show(text_table([("name", *columns), *rows]))
    show("\nThese are models for planning, not vendor compilers. small and large are no real chips.")
    for caveats in filter(None, map(chip_caveats, NAMED.values())):
        show(textwrap.fill(caveats, CAVEAT_WIDTH, initial_indent="- ", subsequent_indent="  "))
    return Status.DONE


def doctor(options: Namespace) -> Status:
    from torchhgp.cli.doctor import examine

    return Status.DONE if examine() else Status.FAILED


def compile(options: Namespace) -> Status:
    from torchhgp.cli.compiling import compile_kernels

    kernels, compiled, folder = compile_kernels()
    show(f"{plural(kernels, 'CPU kernel')} in {folder}, {compiled:,} of them compiled now.")
    return Status.DONE
