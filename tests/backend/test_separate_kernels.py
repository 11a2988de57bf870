"""Kernels that call each other by address."""

import numba
import numpy as np
import pytest

from dyncal_pymc.backend.separate_kernels import separate_kernel


@separate_kernel
def inverse_of_first(values) -> float:
    if values[0] == 0:
        raise ValueError("It is zero.")
    return 1 / values[0]


def test_a_call_needs_a_link_for_its_own_types_and_passes_errors_on():
    caller = numba.njit(lambda values: inverse_of_first(values) + 1)
    with pytest.raises(RuntimeError, match="not linked"):
        caller(np.array([4.0]))
    inverse_of_first.link(np.ones(1))
    assert (caller(np.array([4.0])), inverse_of_first(np.array([4.0]))) == (1.25, 0.25)
    with pytest.raises(RuntimeError, match="not linked"):
        caller(np.array([4]))
    with pytest.raises(ValueError, match="It is zero"):
        caller(np.zeros(1))
