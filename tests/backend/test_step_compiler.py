"""Steps are left for their callers to optimise, or else are compiled as usual."""

import numba
import pytest
from numba.core.codegen import JITCodeLibrary

from dyncal_pymc.backend import step_compiler
from dyncal_pymc.backend.numba_kernels import bare_step, inner


def is_spared(step):
    (compiled,) = step.overloads.values()
    return type(compiled.library) is not JITCodeLibrary


@pytest.fixture
def untried():
    step_compiler.passes_trial.cache_clear()
    step_compiler._library_class.cache_clear()
    yield
    step_compiler.passes_trial.cache_clear()


@pytest.mark.parametrize("is_broken", [False, True])
def test_a_kernel_gives_the_same_whether_or_not_numba_has_changed(untried, monkeypatch, is_broken):
    if is_broken:
        monkeypatch.setattr(step_compiler, "OVERRIDDEN", ("_a_method_that_is_gone",))
    square = inner(lambda x: x * x)
    length = bare_step(lambda x, y: (square(x) + square(y)) ** 0.5)
    assert numba.njit(lambda x, y: length(x, y))(3.0, 4.0) == 5
    assert is_spared(square) == is_spared(length) == (not is_broken)


def test_an_error_in_a_step_reaches_python():
    @inner
    def checked(x):
        if x < 0:
            raise ValueError("negative")
        return x

    with pytest.raises(ValueError, match="negative"):
        numba.njit(lambda x: checked(x))(-1)
