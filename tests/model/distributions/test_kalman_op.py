import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import NullTypeGradError, verify_grad

from dyncal_pymc.model.distributions.kalman_op import KalmanLikelihood, LevelLikelihood

from fixtures import dense

Y, DESIGN, STEP, NOISE, DRIFT, START, _ = dense.random_record(5, 3, 4, 9)
DRIFT, FRESH = DRIFT + 0.1, np.array([0, 2, 0, 1])
LEVELS = np.random.default_rng(0).normal(size=(4, 3))
RECORD = dense.log_likelihood(Y, DESIGN, STEP, NOISE, DRIFT, START, FRESH)
SCALARS = dense.log_likelihood(
    LEVELS.ravel(), np.tile(np.eye(3), (4, 1)), np.repeat(np.arange(4), 3), np.tile(NOISE[:3], 4), DRIFT, START
)
# A graph, the inputs in which it has gradients, and its value.
OPS = {
    "general": (
        lambda y, z, *rest: KalmanLikelihood()(y, z, STEP, *rest, FRESH),
        [Y, DESIGN, NOISE, DRIFT, START],
        RECORD,
    ),
    "fixed design": (
        lambda y, *rest: KalmanLikelihood(False)(y, DESIGN, STEP, *rest, FRESH),
        [Y, NOISE, DRIFT, START],
        RECORD,
    ),
    "balanced": (LevelLikelihood(), [LEVELS, NOISE[:3], DRIFT, START], SCALARS),
}
each_op = pytest.mark.parametrize(("graph", "values", "expected"), OPS.values(), ids=OPS)


def symbols(values):
    return [pt.tensor(shape=(None,) * value.ndim) for value in values]


@each_op
@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_value_is_the_dense_gaussians(graph, values, expected, mode):
    inputs = symbols(values)
    function = pytensor.function(inputs, graph(*inputs)[0], mode=mode)
    assert_allclose(function(*map(np.asfortranarray, values)), expected, rtol=1e-11)
    with pytest.raises(ValueError, match="need a row"):
        function(values[0][:-1], *values[1:])


@each_op
def test_shapes_are_known_without_running_the_filter(graph, values, expected):
    inputs = symbols(values)
    function = pytensor.function(inputs, [output.shape for output in graph(*inputs)[1:]])
    assert [tuple(shape) for shape in function(*values)] == [value.shape for value in values]
    assert not any("Likelihood" in str(node.op) for node in function.maker.fgraph.apply_nodes)


@each_op
def test_gradient_matches_finite_differences(graph, values, expected):
    verify_grad(lambda *inputs: graph(*inputs)[0], values, rng=np.random.default_rng(0), mode="FAST_COMPILE")


def test_a_second_derivative_is_refused_and_not_given_as_zero():
    noise = pt.dvector()
    slope = pt.grad(LevelLikelihood()(LEVELS, noise, DRIFT, START)[0], noise)
    with pytest.raises(NullTypeGradError):
        pt.grad(slope.sum(), noise)
