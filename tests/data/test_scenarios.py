import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.records import PAPER_CURVE, covered


@pytest.mark.parametrize(("drift", "share"), [("printed", 1), ("tabulated", 0.01), ("walk", 1)])
def test_each_kind_of_drift_has_its_covariance(drift, share):
    curves = (
        dc.Scenario(standards=(20, 90, 100), drift=drift, drift_var=1e-4, runs=20_000).simulate(1).true_coefficients
    )
    moves = np.diff(curves, axis=0) if drift == "walk" else curves - PAPER_CURVE
    at_standards = moves @ np.vander([20, 90, 100], 3, increasing=True).T
    assert_allclose(at_standards.T @ at_standards / len(moves) / (1e-4 * share), np.eye(3), atol=0.05)


@pytest.mark.parametrize(("steps", "factors"), [(20, [1.5] * 20), (100, [0.5] * 50 + [1.5] * 50)])
def test_a_shock_scales_the_curvature_and_keeps_the_vertex(steps, factors):
    a, b, c = dc.Scenario(drift_var=0, shock_steps=steps).simulate(1).true_coefficients.T
    expected = np.ones(1000)
    expected[249 : 249 + steps] = expected[519 : 519 + steps] = factors
    assert_allclose(c / PAPER_CURVE[2], expected)
    assert_allclose(-b / (2 * c), 79.40, atol=0.005)
    assert np.ptp(a - b**2 / (4 * c)) < 1e-12


def test_a_noise_free_unknown_lies_on_its_curve_and_the_floor_is_the_known_one():
    data = dc.Scenario(noisy_y0=False).simulate(1)
    assert_allclose(data.unknowns.y, data.true_coefficients @ [1, 40, 1600])
    assert_allclose([dc.Scenario(noise_var=v).floor for v in (1e-5, 1e-4, 1e-3)], [0.343, 1.085, 3.43], rtol=1e-3)


@pytest.mark.parametrize(
    "fields", [{"drift": "slow"}, {"noise_var": -1}, {"standards": (1, 2)}, {"x0": "far"}, {"runs": 0}]
)
def test_a_bad_scenario_is_refused(fields):
    with pytest.raises(dc.DataError, match=next(iter(fields))):
        dc.Scenario(**fields)


@pytest.mark.parametrize(
    ("name", "runs", "levels"),
    [
        ("cadmium_500", 500, 4),
        ("radiometer_3", 1400, 3),
        ("radiometer_5", 1400, 5),
        ("radiometer_vertex", 1400, 5),
        ("shock_20", 1000, 3),
        ("shock_100", 1000, 3),
    ],
)
def test_the_papers_applications_have_its_sizes_and_say_that_they_are_simulated(name, runs, levels):
    data = dc.example(name)
    assert (len(data.unknowns), len(data.true_x0), data.standards.x.nunique()) == (runs, runs, levels)
    assert repr(data).startswith("simulated")


@pytest.mark.parametrize(
    ("name", "target", "vertex"), [("radiometer_3", 200.036, 507.6), ("radiometer_5", 200.063, 508.03)]
)
def test_the_radiometers_mean_curve_has_the_reference_target_and_vertex(name, target, vertex):
    data = dc.example(name)
    curve = np.polynomial.Polynomial(data.true_coefficients[0])
    assert_allclose((curve - data.unknowns.y[0]).roots().min(), target, atol=5e-4)
    assert_allclose(curve.deriv().roots(), vertex, atol=0.05)


@pytest.mark.slow
def test_a_target_at_the_vertex_is_flagged_and_both_branches_cover_it():
    data = dc.example("radiometer_vertex")
    one, both = (
        dc.calibrate(data, dc.Spec.paper(branch=branch), smooth=False, draws=500, seed=1) for branch in ("auto", "both")
    )
    assert one.unknowns().flag.str.contains("near_vertex").mean() > 0.95
    assert covered(both.unknowns(), 508).mean() >= 0.9

    vertex = both.vertex().sel(time=1400)
    curve = np.polynomial.Polynomial(data.true_coefficients[0])
    assert abs(vertex.x.mean() - 508.03) < 4 * vertex.x.std() < 30
    assert abs(vertex.y.mean() - curve(508.03)) < 4 * vertex.y.std()
    with pytest.raises(dc.DataError, match="quadratic"):
        dc.calibrate(dc.example("cadmium"), dc.Spec.paper("linear"), "sir").vertex()
