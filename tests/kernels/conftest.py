import pytest

from torchhgp.kernels import cuda_problem


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    """Where the Triton kernels run: interpreted on the CPU, and compiled on a GPU if there is one."""
    if request.param == "cuda" and (problem := cuda_problem()):
        pytest.skip(problem)
    return request.param
