"""A failed allocation is reported as a refusal that names the work."""

import numpy as np
import pytest
import torch

from torchhgp import InputError
from torchhgp.runtime.memory import refusing_overflow

TOO_MANY = 2**57  # no address space holds this many numbers


@pytest.mark.parametrize("allocate", [np.empty, torch.empty], ids=["numpy", "torch"])
def test_a_failed_allocation_becomes_a_refusal(allocate):
    with pytest.raises(InputError, match="The graph does not fit"), refusing_overflow("The graph"):
        allocate(TOO_MANY)


def test_other_errors_of_torch_pass_through():
    with pytest.raises(RuntimeError, match="negative dimension"), refusing_overflow("The graph"):
        torch.empty(-1)
