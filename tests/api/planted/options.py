"""Every option of `partition`: how to draw it so that the planted answer keeps it, and what it promises.

A new option is one entry in `OPTIONS`, a new limit one in `PART_COUNTS`, and a new refusal one in `REFUSALS`.
The checks are plain Python, and share no code with the package.
"""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from random import Random
from typing import NamedTuple

from tests.api.planted.networks import block_ids, clustered, convolutional, plain_case, residual
from torchhgp import Chip, Constraints, Costs, Mesh
from torchhgp.hardware.constraints import resolve

# For each limit, what a part with the nodes `held` counts toward it. `parts` is the whole assignment.
PART_COUNTS = {
    "max_size": lambda case, parts, held: sum(case.sizes[node] for node in held),
    "max_inbound": lambda case, parts, held: sum(bool(held & targets) for _, targets in case.edges),
    "max_outbound": lambda case, parts, held: sum(bool(held & sources) for sources, _ in case.edges),
    "max_incident": lambda case, parts, held: sum(any(held & side for side in edge) for edge in case.edges),
    "max_synapses": lambda case, parts, held: sum(len(held & targets) for _, targets in case.edges),
    "max_routes": lambda case, parts, held: sum(
        len({parts[node] for node in targets}) for sources, targets in case.edges if held & sources
    ),
    "max_work": lambda case, parts, held: sum(
        weight * len(held & targets) for (_, targets), weight in zip(case.edges, case.weights)
    ),
    # Weights of one byte. Narrower ones take less, and `test_memory.py` has the layout of a chip.
    "max_memory": lambda case, parts, held: sum(len(held & targets) for _, targets in case.edges),
}
SMALL = {"max_size": 1024, "max_inbound": 4096}
LOIHI1 = SMALL | {"max_synapses": 131_072, "max_routes": 4096, "max_memory": 131_072}
COSTS = Costs(synapse_time=4e-9, packet_in_time=16e-9, neuron_time=1e-8, packet_out_energy=1e-10)
LIMIT_CHANCES = {"max_size": 0.6, "max_memory": 0.15}
ROOMS = 1.3, 1.6, 2.5  # a limit is one of these times what the planted answer needs


def fullest(case, parts, limit):
    members = ({node for node, each in enumerate(parts) if each == part} for part in set(parts))
    return max(PART_COUNTS[limit](case, parts, held) for held in members)


class Problem:
    """A network, a call of `partition`, and a planted answer. The seed fixes all three."""

    def __init__(self, seed):
        # Each option has a generator of its own, so that a new option changes no draw of the others.
        randoms = {name: Random(f"{seed} {name}") for name in ["network", *OPTIONS]}
        self.drawn = [name for name, option in OPTIONS.items() if randoms[name].random() < option.chance]
        self.kind = randoms["network"].choices([clustered, convolutional, residual], [5, 4, 1])[0]
        self.graph, self.parts, self.block_shapes = self.kind(randoms["network"], "split" in self.drawn)
        # With relays, these three are of the graph that has them.
        self.planted_graph, self.case, self.planted = self.graph, plain_case(self.graph), self.parts
        self.limits, self.keywords, self.chip = {}, {}, None
        for name in self.drawn:
            OPTIONS[name].draw(self, randoms[name])

    def __repr__(self):
        return f"{self.kind.__name__} {self.graph}: {self.drawn}, {self.limits}"

    def constraints(self):
        if self.chip == "loihi1":
            return dataclasses.replace(resolve("loihi1"), **self.limits) if self.limits else "loihi1"
        if self.chip:
            return dataclasses.replace(self.chip, limits=self.limits)
        return Constraints(**self.limits) if self.limits else None

    def limits_in_force(self):
        if self.chip == "loihi1":
            return LOIHI1 | self.limits
        if self.constraints() is None and "num_parts" not in self.keywords:
            return SMALL
        return self.limits

    def faults(self, answer):
        """The limits and the options that an answer breaks."""
        limits = self.limits_in_force()
        if "max_memory" in limits:
            limits = limits | {"max_memory": limits["max_memory"] * 8 / self.keywords.get("weight_bits", 8)}
        over = [
            name
            for name in PART_COUNTS
            if name in limits and fullest(answer.case, answer.parts, name) > limits[name] * (1 + 1e-9)
        ]
        return over + [name for name in self.drawn if not OPTIONS[name].holds(self, answer)]

    def planted_answer(self):
        """In it, each relay is a block by itself."""
        shapes = {name: self.block_shapes.get(name, (1,)) for name in self.planted_graph.populations}
        return Answer(self.planted_graph, self.case, self.planted, shapes)


class Answer(NamedTuple):
    graph: object  # with any relays
    case: object  # the same in plain Python
    parts: list
    block_shapes: dict | None


class Option(NamedTuple):
    chance: float
    draw: Callable  # (problem, random): adds the option to the problem's call
    holds: Callable = lambda problem, answer: True  # whether the answer does what the option asks


def one_of(keyword, *values):
    return lambda problem, random: problem.keywords.update({keyword: random.choice(values)})


def draw_split(problem, random):
    """Set a `max_inbound` that only the hub may break, and plant each relay in a part of its own."""
    hub = problem.graph.num_nodes - 1
    without_hub = problem.case._replace(
        edges=[(each, targets - {hub}) for each, targets in problem.case.edges]
    )
    limit = max(math.ceil(random.choice(ROOMS) * fullest(without_hub, problem.parts, "max_inbound")), 20)
    problem.planted_graph = problem.graph.split_fan_in(limit)
    problem.case = plain_case(problem.planted_graph)
    first = max(problem.parts) + 1
    problem.planted = [*problem.parts, *range(first, first + problem.planted_graph.num_relays)]
    problem.limits["max_inbound"] = limit
    problem.keywords["split"] = True


def old_synapses_are_paths(problem, answer):
    """Each old edge reaches its old destinations, either directly or through relays."""
    count = problem.graph.num_nodes
    relayed = {min(sources): targets for sources, targets in answer.case.edges[problem.graph.num_edges :]}

    def ends(targets):
        return [end for node in targets for end in ([node] if node < count else ends(relayed[node]))]

    pairs = zip(plain_case(problem.graph).edges, answer.case.edges)
    return all(old[0] == new[0] and sorted(old[1]) == sorted(ends(new[1])) for old, new in pairs)


def draw_limit(name, problem, random):
    needed = fullest(problem.case, problem.planted, name)
    if "split" in problem.drawn and name in ("max_synapses", "max_incident", "max_memory"):
        # A lower limit would ask for narrower relays than the planted ones.
        most_sent = max(
            Counter(node for sources, _ in problem.case.edges for node in sources).values(), default=1
        )
        needed = max(needed, problem.limits["max_inbound"] + most_sent)
    limit = random.choice(ROOMS) * max(needed, 1)
    problem.limits.setdefault(name, limit if name == "max_work" else math.ceil(limit))


def draw_max_parts(problem, random):
    problem.limits["max_parts"] = len(set(problem.planted)) + random.choice([0, 1, 4])


def draw_chip(problem, random):
    mesh = Mesh(random.randint(1, 3), 2, cores_per_tile=random.randint(1, 2))
    chips = "loihi1", Chip("timed", mesh=mesh, costs=COSTS), Chip("no mesh", 6, costs=COSTS)
    problem.chip = random.choices([*chips, Chip("no costs", mesh=mesh)], [1, 4, 1, 1])[0]
    if problem.chip == "loihi1" and "max_memory" in problem.limits:
        problem.limits["max_memory"] *= 8  # a row of one weight takes a whole word


def draw_weight_bits(problem, random):
    problem.keywords["weight_bits"] = random.choice([1, 4, 8])


def draw_groups(problem, random):
    group_of = [random.choice([0, 1, 7]) for _ in set(problem.parts)]
    by_population = random.random() < (0.5 if problem.block_shapes else 0.1)
    problem.keywords["groups"] = "population" if by_population else [group_of[part] for part in problem.parts]


def groups_are_apart(problem, answer):
    groups = problem.keywords["groups"]
    if groups == "population":
        groups = [name for name, population in answer.graph.populations.items() for _ in population.nodes]
    else:
        groups = groups + groups[-1:] * answer.graph.num_relays  # a relay is in the group of the hub
    return len(set(zip(answer.parts, groups, strict=True))) == len(set(answer.parts))


def draw_fixed(problem, random):
    share = random.choice([0.02, 0.1, 0.6])
    problem.keywords["fixed"] = [part if random.random() < share else -1 for part in problem.parts]


def fixed_nodes_stay(problem, answer):
    return all(wanted in (-1, part) for wanted, part in zip(problem.keywords["fixed"], answer.parts))


def draw_imbalance(problem, random):
    mean = math.ceil(sum(problem.case.sizes) / len(set(problem.planted)))
    largest = fullest(problem.case, problem.planted, "max_size")
    problem.keywords["imbalance"] = random.choice(ROOMS) * largest / mean - 1


def draw_num_parts(problem, random):
    """The default imbalance leaves no room, so it stays only for equal clusters that may mix freely."""
    problem.keywords["num_parts"] = len(set(problem.planted))
    if problem.kind is not clustered or "split" in problem.drawn or "groups" in problem.drawn:
        draw_imbalance(problem, random)


def parts_are_balanced(problem, answer):
    count, imbalance = problem.keywords["num_parts"], problem.keywords.get("imbalance", 0.03)
    most = (1 + imbalance) * math.ceil(sum(answer.case.sizes) / count)
    return len(set(answer.parts)) == count and fullest(answer.case, answer.parts, "max_size") <= most


def draw_blocks(problem, random):
    given = {name: shape for name, shape in problem.block_shapes.items() if random.random() < 0.6}
    problem.keywords["blocks"] = random.choice([True, given or True])


def blocks_are_whole(problem, answer):
    given = problem.keywords["blocks"]
    if given is not True and not given.items() <= answer.block_shapes.items():
        return False
    for name, population in answer.graph.populations.items():
        blocks = block_ids(population.shape, answer.block_shapes[name])
        if len(set(zip(blocks, answer.parts[population.start : population.stop]))) != len(set(blocks)):
            return False
    return True


def draw_initial(problem, random):
    """The planted parts, or those with some or all nodes moved at random, which may break anything."""
    moved_share = random.choice([0, 0, 0.1, 1])
    problem.keywords["initial"] = [
        random.choice(problem.parts) if random.random() < moved_share else part for part in problem.parts
    ]


# Options are drawn in this order, so each sees what those above it have set.
OPTIONS = {
    "preset": Option(0.8, one_of("preset", "fast", "fast", "fast", "default", "quality", "paper", "paper")),
    "seed": Option(0.7, one_of("seed", 1, 2, -3, 2**70)),
    "device": Option(0.3, one_of("device", "cpu")),
    "kernels": Option(0.3, one_of("kernels", "numba")),
    "progress": Option(0.3, one_of("progress", False, True)),
    "split": Option(0.3, draw_split, old_synapses_are_paths),
    **{name: Option(LIMIT_CHANCES.get(name, 0.3), partial(draw_limit, name)) for name in PART_COUNTS},
    "max_parts": Option(
        0.3, draw_max_parts, lambda problem, answer: len(set(answer.parts)) <= problem.limits["max_parts"]
    ),
    "chip": Option(0.5, draw_chip),
    "weight_bits": Option(0.3, draw_weight_bits),
    "objective": Option(0.35, one_of("objective", "time", "time", "time", "connectivity")),
    "groups": Option(0.35, draw_groups, groups_are_apart),
    "fixed": Option(0.35, draw_fixed, fixed_nodes_stay),
    "num_parts": Option(0.3, draw_num_parts, parts_are_balanced),
    "imbalance": Option(0.3, draw_imbalance),
    "blocks": Option(0.5, draw_blocks, blocks_are_whole),
    "initial": Option(0.4, draw_initial),
}


class Refusal(NamedTuple):
    option: str  # the one to leave out
    message: str  # a pattern
    applies: Callable  # (problem, keywords)


def has_costs(problem):
    return problem.chip == "loihi1" or (problem.chip is not None and problem.chip.costs is not None)


# Combinations that are an `InputError`.
REFUSALS = [
    Refusal(
        "objective",
        "needs the costs of a chip",
        lambda problem, keywords: keywords.get("objective") == "time" and not has_costs(problem),
    ),
    Refusal(
        "objective",
        "takes no num_parts",
        lambda problem, keywords: keywords.get("objective") == "time" and "num_parts" in keywords,
    ),
    Refusal(
        "imbalance",
        "Give num_parts too",
        lambda problem, keywords: "imbalance" in keywords and "num_parts" not in keywords,
    ),
    Refusal(
        "blocks",
        "blocks tiles populations",
        lambda problem, keywords: "blocks" in keywords and not problem.graph.populations,
    ),
    Refusal(
        "groups",
        "groups.*population",
        lambda problem, keywords: keywords.get("groups") == "population" and not problem.graph.populations,
    ),
]


def without_refused(problem):
    """Take the options that are refused out of the problem's call.

    For each, it returns the keywords of a call that has it, and the refusals that apply to that call.
    """
    asked = dict(problem.keywords)
    refusals = defaultdict(list)
    for refusal in REFUSALS:
        if refusal.applies(problem, asked):
            refusals[refusal.option].append(refusal)
    for option in refusals:
        del problem.keywords[option]
        problem.drawn.remove(option)
    return [(problem.keywords | {option: asked[option]}, refusals[option]) for option in refusals]
