"""The paper's formulas in plain Python, on plain edges. Nothing here knows of bundles, shares or cells."""

from collections import Counter

from tests.scoring.definitions import LIMIT_OF, Case, connectivity, counts_of


def mix(seed, value):
    """The kernels' 63 random bits: SplitMix64's finaliser, less its last bit."""
    bits = (seed + (value + 1) * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return (bits ^ bits >> 31) >> 1


def pins(case):
    """Each edge's set of nodes, with its weight."""
    return [
        (sources | destinations, weight) for (sources, destinations), weight in zip(case.edges, case.weights)
    ]


def loads(problem, held):
    """What a part with the nodes `held` uses of each of the problem's limits."""
    counts = counts_of(problem.case, [node in held for node in problem.nodes], True)
    counts["synapses"] = sum(problem.synapses[node] for node in held)
    by_limit = {LIMIT_OF[name]: count for name, count in counts.items()}
    if problem.limits["max_inbound"] >= len(problem.case.edges):
        by_limit["max_inbound"] = 0  # a limit that cannot bind is not counted
    return [by_limit[name] for name in problem.limits]


def within_limits(problem, held):
    return all(load <= limit for load, limit in zip(loads(problem, held), problem.limits.values()))


def fits(problem, held):
    return len({problem.groups[node] for node in held}) <= 1 and within_limits(problem, held)


def members(parts, count):
    return [{node for node, each in enumerate(parts) if each == part} for part in range(count)]


def is_valid(problem, parts):
    return all(fits(problem, held) for held in members(parts, max(parts) + 1))


def histogram(case, node):
    """Equation 2. Its keys are the node's neighbours."""
    bins = Counter()
    for nodes, weight in pins(case):
        if node in nodes:
            bins.update(dict.fromkeys(nodes - {node}, weight))
    return bins


def candidates(problem, node, score):
    """(score, neighbour) of each valid neighbour, best first. `score` takes a neighbour and its bin."""
    bins = histogram(problem.case, node)
    valid = (other for other in bins if fits(problem, {node, other}))
    return sorted(((score(other, bins[other]), other) for other in valid), reverse=True)


def match(pairs, scores):
    """Two-cycles match. Then, from the roots down, a free node takes the best that proposes to it."""
    nodes = range(len(pairs))
    mates = [pairs[node] if pairs[pairs[node]] == node else node for node in nodes]
    waiting = [node for node in nodes if pairs[pairs[node]] == node]
    for node in waiting:
        children = [child for child in nodes if pairs[child] == node and child not in waiting]
        if children and mates[node] == node:
            best = max(children, key=lambda child: (scores[child], child))
            mates[node], mates[best] = best, node
        waiting += children
    return mates


def heaviest_matching(links):
    """The most weight that (node, node, weight) links with no node in common can have, by trying all."""
    if not links:
        return 0
    (one, other, weight), *rest = links
    apart = [link for link in rest if not {one, other} & set(link[:2])]
    return max(heaviest_matching(rest), weight + heaviest_matching(apart))


def totals(values, clusters):
    return [sum(values[node] for node in held) for held in members(clusters, max(clusters) + 1)]


def contract(case, clusters):
    edges = [tuple({clusters[node] for node in side} for side in edge) for edge in case.edges]
    return Case(edges, case.weights, totals(case.sizes, clusters))


def gain(case, parts, node, target):
    """Equation 3."""
    incident = [
        (Counter(parts[pin] for pin in nodes), weight) for nodes, weight in pins(case) if node in nodes
    ]
    saving = sum(weight for counts, weight in incident if counts[parts[node]] == 1)
    return saving - sum(weight for counts, weight in incident if counts[target] == 0)


def replay(parts, moves):
    """The parts before any of the (node, target) moves, and after each."""
    states = [list(parts)]
    for node, target in moves:
        states.append([target if each == node else part for each, part in enumerate(states[-1])])
    return states


def best_prefix(problem, parts, moves):
    """The parts after the shortest valid prefix with the least connectivity."""
    valid = (state for state in replay(parts, moves) if is_valid(problem, state))
    return min(valid, key=lambda state: connectivity(problem.case, state))
