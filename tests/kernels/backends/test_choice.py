"""Which device and kernels a call gets, and what it is told where they cannot work."""

import contextlib
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch

from tests.graphs import on_threads
from torchhgp import InfeasibleError, InputError
from torchhgp.kernels import DeviceChoice, Job, choose, cuda_problem
from torchhgp.kernels.backends import cpu, obstacles
from torchhgp.kernels.transfers import tensors_in

WITHOUT_TRITON = """
import importlib, pkgutil, sys
sys.modules["triton"] = None
import torchhgp
for module in pkgutil.walk_packages(torchhgp.__path__, "torchhgp."):
    if not module.name.endswith(("cuda", "mixed", "__main__")) and ".launching." not in module.name:
        try:
            importlib.import_module(module.name)
        except ModuleNotFoundError as error:
            assert "triton" not in error.name, module.name
graph = torchhgp.Hypergraph.from_edges([(0, 1), (2, 3)])
print(torchhgp.partition(graph, torchhgp.Constraints(max_size=2)).num_parts)
try:
    torchhgp.partition(graph, kernels="triton")
except torchhgp.InputError as error:
    print(error)
"""


def test_everything_else_imports_and_runs_without_triton():
    ended = subprocess.run([sys.executable, "-c", WITHOUT_TRITON], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.startswith("2\nCannot use kernels='triton': Triton is not installed.")


CPU, CUDA = torch.device("cpu"), torch.device("cuda")
SMALL, LARGE = Job(CPU, 14_000, 200_000), Job(CPU, 10**6, 10**8)


@pytest.fixture
def one_gpu(monkeypatch):
    """A GPU that works, with 8 GiB free. Returns the list of devices that have had a trial launch."""
    pytest.importorskip("torchhgp.kernels.backends.cuda")
    probes = []

    def trial_launch(device):
        probes.append(device)
        return True

    answers = {
        "is_available": True,
        "device_count": 1,
        "get_device_capability": (8, 6),
        "get_arch_list": ["sm_75", "sm_80", "sm_90a"],
        "mem_get_info": (2**33, 2**34),
        "memory_reserved": 0,
        "memory_allocated": 0,
        "device": contextlib.nullcontext(),
    }
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, lambda *arguments, answer=answer: answer)
    monkeypatch.setenv("CC", sys.executable)
    monkeypatch.setattr(obstacles, "_probed", {})
    monkeypatch.setattr(obstacles, "trial_launch_is_right", trial_launch)
    return probes


def where(device, kernels):
    """A search that returns where it ran: the device, and the name of the back end."""
    return device, kernels.__name__.rpartition(".")[2]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("device", "kernels", "job", "expected"),
    [
        (None, None, SMALL, (CPU, "cpu")),
        (None, None, LARGE, (CUDA, "mixed")),
        (None, None, SMALL._replace(passes=100), (CUDA, "mixed")),
        (None, None, SMALL._replace(home=torch.device("cuda", 0)), (torch.device("cuda", 0), "mixed")),
        (None, "numba", LARGE._replace(home=CUDA), (CPU, "cpu")),
        (None, "triton", SMALL, (CUDA, "cuda")),
        ("cpu", None, LARGE._replace(home=CUDA), (CPU, "cpu")),
        ("cpu", "triton", LARGE, (CPU, "cuda")),
        ("cuda", None, SMALL, (CUDA, "mixed")),
    ],
)
def test_the_device_follows_the_arguments_the_graph_and_its_work(device, kernels, job, expected, one_gpu):
    choice = DeviceChoice(device, kernels)
    assert choice.run(job, where) == choice.run(job, where) == expected
    assert choice.device == expected[0]
    probed = [] if expected[0] == CPU else [expected[0]]
    assert one_gpu == probed, "a GPU is probed once, and only if it is wanted"


@pytest.mark.parametrize(("threads", "expected"), [(1, (CUDA, "mixed")), (8, (CPU, "cpu"))])
def test_more_threads_keep_a_larger_graph_on_the_cpu(threads, expected, one_gpu):
    with on_threads(threads):
        assert DeviceChoice(None, None).run(Job(CPU, 10**5, 4 * 10**6), where) == expected


@pytest.mark.filterwarnings("error")
def test_with_no_gpu_the_cpu_is_taken_in_silence(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert DeviceChoice(None, None).run(LARGE, where) == (CPU, "cpu")
    with pytest.raises(InputError, match=r'CUDA.*Use device="cpu"'):
        DeviceChoice("cuda", None)


def raising(error):
    def fail(*arguments):
        raise error

    return fail


def launch_raises(error):
    return lambda patch: patch.setattr(obstacles, "trial_launch_is_right", raising(error))


def without_headers(patch):
    """The compiler prints its own complaint, and Triton's error says only that it failed."""
    launch_raises(subprocess.CalledProcessError(1, ["gcc", "cuda_utils.c", "-l:libcuda.so.1"]))(patch)
    patch.setattr(obstacles.sysconfig, "get_config_var", lambda name: "/no/such/folder")


# Each way to break the GPU, under a pattern of what the message must say.
OBSTACLES = {
    "NVIDIA GPUs only": lambda patch: patch.setattr(torch.version, "hip", "6.2"),
    "not installed. Install triton": lambda patch: patch.setitem(sys.modules, "triton", None),
    "3.6 or newer. Install": lambda patch: patch.setitem(
        sys.modules, "triton", SimpleNamespace(__version__="3.2.0")
    ),
    "C compiler.* Install one": lambda patch: patch.setenv("CC", "no-such-compiler"),
    "sm_61.*newer": lambda patch: patch.setattr(torch.cuda, "get_device_capability", lambda index: (6, 1)),
    "Install a build for sm_70": lambda patch: patch.setattr(
        torch.cuda, "get_device_capability", lambda index: (7, 0)
    ),
    "busy.*nvidia-smi": lambda patch: patch.setattr(
        torch.cuda, "get_device_capability", raising(RuntimeError("all devices are busy"))
    ),
    "Python.h.*python3-dev": without_headers,
    "driver's library. Set TRITON_LIBCUDA_PATH": launch_raises(AssertionError("libcuda.so cannot found!")),
    "no code for the GPU. Install": launch_raises(RuntimeError("CUDA error: no kernel image is available")),
    "wrong result": lambda patch: patch.setattr(obstacles, "trial_launch_is_right", lambda device: False),
    "1,240 MiB.* 64 MiB is free. Free some": lambda patch: patch.setattr(
        torch.cuda, "mem_get_info", lambda device: (2**26, 2**34)
    ),
}


@pytest.mark.parametrize("words", OBSTACLES)
def test_a_gpu_that_cannot_work_is_passed_over_with_a_warning_or_refused(words, one_gpu, monkeypatch):
    OBSTACLES[words](monkeypatch)
    with pytest.warns(RuntimeWarning, match=f"{words}.*runs on the CPU"):
        assert DeviceChoice(None, None).run(LARGE, where) == (CPU, "cpu")
    with pytest.raises(InputError, match=f'{words}.*Use device="cpu"'):
        DeviceChoice("cuda", None).run(LARGE, where)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (torch.cuda.OutOfMemoryError("Tried 2 GiB"), "free memory. Free some"),
        (RuntimeError("Triton Error [CUDA]: out of memory"), "free memory. Free some"),
        (RuntimeError("an illegal memory access\nFor debugging, ..."), "illegal memory access. Report"),
    ],
)
def test_a_gpu_that_fails_in_mid_search_hands_over_to_the_cpu_or_is_refused(error, words, one_gpu):
    def search(device, kernels):
        if device != CPU:
            raise error
        return where(device, kernels)

    choice = DeviceChoice(None, None)
    with pytest.warns(RuntimeWarning, match=f"{words}.*runs on the CPU"):
        assert choice.run(LARGE, search) == (CPU, "cpu")
    assert choice.device == CPU
    with pytest.raises(InputError, match=f'{words}.*Use device="cpu"') as raised:
        DeviceChoice("cuda", None).run(LARGE, search)
    assert raised.value.__cause__ is error


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("error", [InfeasibleError("no parts"), MemoryError(), KeyboardInterrupt()])
def test_what_is_not_the_fault_of_the_gpu_passes_through(error, one_gpu):
    with pytest.raises(type(error)):
        DeviceChoice(None, None).run(LARGE, raising(error))


def test_a_gpu_that_was_full_is_probed_again(one_gpu, monkeypatch):
    with monkeypatch.context() as patch:
        launch_raises(torch.cuda.OutOfMemoryError("Tried 2 MiB"))(patch)
        assert "free memory" in cuda_problem()
    assert cuda_problem() is None


def test_later_versions_and_architectures_are_accepted(one_gpu, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", SimpleNamespace(__version__="3.10.0+git"))
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda index: (12, 0))
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_80", "compute_90"])
    assert cuda_problem() is None
    assert choose("cpu", None) == (CPU, cpu)


def test_the_probe_sees_whether_its_kernel_ran(device, monkeypatch):
    launch = pytest.importorskip("torchhgp.kernels.launching.launch")

    def writing_zeros(kernel, count, *arguments, length=None):
        for tensor in tensors_in(arguments):
            tensor.zero_()

    assert obstacles.trial_launch_is_right(torch.device(device))
    monkeypatch.setattr(launch.kernel, "__call__", writing_zeros)
    assert not obstacles.trial_launch_is_right(torch.device(device))


@pytest.mark.parametrize(
    ("device", "kernels", "words"),
    [
        ("cuda:1", None, "lower index"),
        ("cuda", "numba", "CPU only"),
        ("mps", None, "Use 'cpu', 'cuda'"),
        ("gpu", None, "Use 'cpu', 'cuda'"),
        (None, "cuda", "Unknown kernels"),
    ],
)
def test_a_wrong_choice_is_refused(device, kernels, words, one_gpu):
    with pytest.raises(InputError, match=words):
        DeviceChoice(device, kernels)
