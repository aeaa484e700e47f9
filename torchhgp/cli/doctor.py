"""`torchhgp doctor`: versions, devices and, where CUDA works, a check of it against the CPU."""

import platform
from importlib import metadata

import numpy as np
import torch

import torchhgp
from torchhgp.cli import variants
from torchhgp.cli.terminal import show
from torchhgp.kernels import cuda_problem
from torchhgp.runtime.threads import thread_count

_PACKAGES = ("torch", "numpy", "numba", "tqdm", "nir", "triton", "torch-scatter", "matplotlib", "sanafe")
_LIMITS = torchhgp.Constraints(max_size=32, max_inbound=64)
# The preset and the kernels of each search that is compared. With kernels="triton" every level runs on the
# GPU. With None, levels as small as these go to the CPU and back.
_SEARCHES = ("paper", "triton"), ("default", "triton"), ("default", None)


def examine() -> bool:
    """Print the findings. False if CUDA is usable and disagrees with the CPU."""
    describe()
    if problem := cuda_problem():
        _show_finding("cuda", f"not usable, so the CPU is used: {problem}")
        return True
    graph = _sample_graph()
    agreed = [variants_agree(torch.device("cuda"))]
    agreed += [_search_agrees(graph, preset, kernels) for preset, kernels in _SEARCHES]
    return all(agreed)


def describe() -> None:
    """Print the versions and the devices."""
    _show_finding("torchhgp", torchhgp.__version__)
    _show_finding("python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in _PACKAGES:
        _show_finding(package, _version(package))
    _show_finding("cpu", f"threads: {thread_count()}")
    if torch.version.cuda:
        _show_finding("torch's CUDA", torch.version.cuda)
    for index in range(torch.cuda.device_count()):
        _show_finding(f"cuda:{index}", _gpu(index))


def variants_agree(device: torch.device) -> bool:
    """Launch every kernel in every tile. That compiles all that any search will need."""
    _show_finding("kernels", "launching every variant, which takes a minute or two the first time")
    graph = _sample_graph(num_nodes=48, fan_out=4, reach=6)
    limits = torchhgp.Constraints(max_size=10, max_inbound=18)
    faults = list(variants.faults(graph, limits, device))
    for fault in faults:
        _show_finding("kernels", f"FAILED, so use --device cpu. {fault}")
    launched, total = variants.coverage()
    verdict = "" if faults else ", with the same results"
    _show_finding("kernels", f"{launched} of {total} variants launched{verdict}")
    return not faults


def _search_agrees(graph: torchhgp.Hypergraph, preset: str, kernels: str | None) -> bool:
    on_cpu = torchhgp.partition(graph, _LIMITS, preset=preset, device="cpu")
    try:
        on_cuda = torchhgp.partition(graph, _LIMITS, preset=preset, device="cuda", kernels=kernels)
    except Exception as error:  # Whatever goes wrong on the device is the finding.
        difference = f"{type(error).__name__}: {error}"
    else:
        differing = int((on_cpu.assignment != on_cuda.assignment).sum())
        difference = f"{differing} of {graph.num_nodes} nodes are not in the CPU's part" if differing else ""
    verdict = f"FAILED, so use --device cpu. {difference}" if difference else "the same assignment as the CPU"
    _show_finding("cuda", f"preset {preset}{'' if kernels else ', small levels on the CPU'}: {verdict}")
    return not difference


def _sample_graph(num_nodes: int = 300, fan_out: int = 8, reach: int = 20) -> torchhgp.Hypergraph:
    """A ring of neurons that each reach some near ones."""
    generator = np.random.default_rng(0)
    pre = np.arange(num_nodes).repeat(fan_out)
    post = (pre + generator.integers(-reach, reach, len(pre))) % num_nodes
    return torchhgp.Hypergraph.from_synapses(pre, post, rates=generator.random(num_nodes))


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _gpu(index: int) -> str:
    try:
        device = torch.cuda.get_device_properties(index)
    except RuntimeError as error:
        return f"cannot be queried: {error}"
    return f"{device.name}, sm_{device.major}{device.minor}, {device.total_memory / 2**30:.0f} GiB"


def _show_finding(subject: str, finding: str) -> None:
    show(f"{subject:<14} {finding}")
