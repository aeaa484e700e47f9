"""The whole way: a NIR file, to a mapping in blocks on a Loihi with a dead core, to each core's tables.

    python examples/nir_to_tables.py NETWORK.nir

It writes mapped.nir, tables.npz and report.html. Without a file, it takes the CNN of nir_file.py.
"""

import runpy
import sys
from pathlib import Path

import nir

import torchhgp

DEAD_CORES = [1]


def network_path() -> str:
    if len(sys.argv) > 1:
        return sys.argv[1]
    return runpy.run_path(str(Path(__file__).with_name("nir_file.py")))["write_network"]("network.nir")


def main() -> None:
    network = nir.read(network_path(), type_check=False)
    placement = torchhgp.partition(network, "loihi1", blocks=True).place(dead=DEAD_CORES)
    print(placement, end="\n\n")

    for core, boxes in placement.boxes().items():
        texts = (f"{name}[{', '.join(f'{s.start}:{s.stop}' for s in slices)}]" for name, slices in boxes)
        print(f"core {core}:", *texts)

    # Follow one spike as a chip would: a route leads to a core, and there to an axon.
    tables = placement.core_tables()
    print()
    for node, core, index in tables.routes[tables.routes[:, 0] == tables.routes[0, 0]]:
        edge = tables.axons[tables.axon_offsets[core] + index]
        print(f"A spike of neuron {node} reaches core {core} at axon {index}, which is edge {edge}.")

    tables.save("tables.npz")
    nir.write("mapped.nir", placement.to_nir(network))
    placement.report("report.html")


if __name__ == "__main__":
    main()
