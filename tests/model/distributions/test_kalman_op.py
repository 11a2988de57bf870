import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import NullTypeGradError, verify_grad

from dyncal_pymc.model.distributions.kalman_op import kalman_log_likelihood

from fixtures import dense
from fixtures.systems import block_system, random_walk

SYSTEM = block_system(5, ["short memory", "3 by 3", "run effect"], 4, 9)
SYSTEM = SYSTEM._replace(drift=SYSTEM.drift + 0.1)
WALK = random_walk(5, 3, 4, 9)._replace(fresh=None)
WALK = WALK._replace(noise=np.array([0.4]), drift=WALK.drift + 0.1, vague=WALK.vague + 0.1)


def case(system, names):
    """A graph of the named fields, their values, and the log-likelihood."""

    def graph(*inputs):
        return kalman_log_likelihood(system._replace(**dict(zip(names, inputs, strict=True)))).owner.outputs

    return graph, [getattr(system, name) for name in names], dense.log_likelihood(*system)


OPS = {
    "general": case(SYSTEM, ["y", "design", "noise", "drift", "start", "transition", "drift_cov"]),
    "walk with one noise": case(WALK, ["y", "noise", "drift", "start", "vague"]),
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
    with pytest.raises(ValueError, match="need one entry"):
        function(values[0][:-1], *values[1:])


@each_op
def test_shapes_are_known_without_running_the_filter(graph, values, expected):
    inputs = symbols(values)
    derivatives = graph(*inputs)[1:]
    function = pytensor.function(inputs, [output.shape for output in derivatives], on_unused_input="ignore")
    results = pytensor.function(inputs, derivatives, mode="FAST_COMPILE")(*values)
    assert [tuple(shape) for shape in function(*values)] == [result.shape for result in results]
    assert not any("Likelihood" in str(node.op) for node in function.maker.fgraph.apply_nodes)


@each_op
def test_gradient_matches_finite_differences(graph, values, expected):
    verify_grad(lambda *inputs: graph(*inputs)[0], values, rng=np.random.default_rng(0), mode="FAST_COMPILE")


def test_a_second_derivative_is_refused_and_not_given_as_zero():
    noise = pt.dvector()
    slope = pt.grad(kalman_log_likelihood(WALK._replace(noise=noise)), noise)
    with pytest.raises(NullTypeGradError):
        pt.grad(slope.sum(), noise)


def test_no_gradient_is_worked_out_for_data():
    scale = pt.dscalar()
    shared = SYSTEM._replace(design=2 * pytensor.shared(SYSTEM.design))
    assert not kalman_log_likelihood(shared).owner.op.for_design
    assert kalman_log_likelihood(shared._replace(design=scale * shared.design)).owner.op.for_design
    assert kalman_log_likelihood(shared._replace(design=pt.random.normal(shared.design))).owner.op.for_design
