"""Map a NIR file onto Loihi cores, and save the core of each neuron as cores.csv.

    python examples/nir_file.py [NETWORK.nir]

Without a file, a small CNN is written to network.nir first.
"""

import sys

import nir
import numpy as np

import torchhgp


def write_network(path: str) -> str:
    generator = np.random.default_rng(0)

    def neurons(*shape: int) -> nir.IF:
        return nir.IF(r=np.ones(shape), v_threshold=np.ones(shape))

    def convolution(inputs: int, outputs: int, side: int) -> nir.Conv2d:
        weight = generator.normal(size=(outputs, inputs, 3, 3))
        return nir.Conv2d(
            (side, side), weight, stride=2, padding=1, dilation=1, groups=1, bias=np.zeros(outputs)
        )

    layers = [
        *(convolution(2, 8, 32), neurons(8, 16, 16)),
        *(convolution(8, 16, 16), neurons(16, 8, 8)),
        nir.Flatten({"input": np.array([16, 8, 8])}, start_dim=0),
        *(nir.Linear(generator.normal(size=(10, 16 * 8 * 8))), neurons(10)),
    ]
    nir.write(path, nir.NIRGraph.from_list(*layers))
    return path


def main() -> None:
    path = sys.argv[1] if len(sys.argv) > 1 else write_network("network.nir")
    result = torchhgp.partition(path, "loihi1")
    print(result, end="\n\n")
    for name, cores in result.by_population().items():
        print(f"{name} {tuple(cores.shape)} is on the cores {cores.unique().tolist()}")
    result.save("cores.csv")


if __name__ == "__main__":
    main()
