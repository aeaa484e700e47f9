"""What `scripts/demo.py` shows: a LeNet, partitioned by torchhgp and by the three baselines."""

from . import methods, networks
from .bench import scored
from .records import Trial
from .tables import figures, table


def main() -> int:
    network = networks.built(*networks.find(["lenet"]))
    print("The first run compiles the kernels, which takes a minute or two.", flush=True)
    runs = {}
    for method in ("default", *reversed(methods.BASELINES)):
        trial = Trial(network.name, *network.limits, method, 0, "cpu", methods.usable_cores(), isolated=False)
        run = scored(network, trial, methods.timed(network.path, trial, networks.CACHE))
        runs["torchhgp" if method == "default" else method] = run
    print(
        f"\nLeNet: {run.nodes:,} neurons and {run.pins:,} pins, "
        f"on cores of {trial.max_size:,} neurons and {trial.max_inbound:,} inbound axons.\n"
    )
    lines = [
        [
            name,
            f"{run.connectivity:,.0f}",
            str(run.parts),
            figures(run.seconds, 2),
            "yes" if run.valid else "NO",
        ]
        for name, run in runs.items()
    ]
    print(table(["method", "connectivity", "parts", "seconds", "valid"], lines))
    print("\nConnectivity is the spike packets that leave a core: lower is better.")
    return int(not all(run.valid for run in runs.values()))


if __name__ == "__main__":
    raise SystemExit(main())
