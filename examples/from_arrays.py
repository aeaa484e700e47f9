"""Build a hypergraph from a list of synapses, and partition it beside the baselines.

The neurons lie on a sheet, and each reaches others nearby.
"""

import torch

import torchhgp

SIDE, FAN_OUT, REACH = 48, 24, 3
CORE = torchhgp.Constraints(max_size=256, max_inbound=512)


def main() -> None:
    torch.manual_seed(0)
    pre = torch.arange(SIDE * SIDE).repeat_interleave(FAN_OUT)
    down, right = torch.randint(-REACH, REACH + 1, (2, len(pre)))
    post = (pre // SIDE + down) % SIDE * SIDE + (pre + right) % SIDE
    graph = torchhgp.Hypergraph.from_synapses(pre, post, rates=0.1 * torch.rand(SIDE * SIDE))

    results = {
        "one-pass": torchhgp.baselines.one_pass(graph, CORE),
        "overlap": torchhgp.baselines.overlap(graph, CORE),
        "torchhgp": torchhgp.partition(graph, CORE),
    }
    print(results["torchhgp"], end="\n\n")
    print(f"{'mapping':<10}{'cores':>6}{'packets a step':>16}")
    for name, result in results.items():
        print(f"{name:<10}{result.num_parts:>6}{result.connectivity:>16.1f}")


if __name__ == "__main__":
    main()
