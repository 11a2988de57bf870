import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.curves.gradients import linearise, slopes
from dyncal_pymc.model.curves.roots import heights, roots
from dyncal_pymc.standardising.problem import prepare

from fixtures.instruments import errors_in_sds, fitted
from fixtures.plates import five_pl, plates
from fixtures.records import NUMBERS

MIDPOINTS = np.array([40.0, 70, 50, 110, 60, 35, 90, 65])
SLOPES = np.array([1.0, 1.2, 1.1, 0.95, 1.25, 1.05, 1.15, 1.0])
GAINS = np.array([1.0, 1.05, 0.95, 1.0, 1.1, 0.9, 1.0, 1.05])


@pytest.fixture(scope="module")
def table():
    return plates(1, MIDPOINTS, SLOPES, gains=GAINS)


@pytest.fixture(scope="module")
def fit(table):
    return fitted(table[table.time < 7], dc.Spec.adaptive("4pl"), draws=600)


def test_only_a_logistic_with_run_effects_has_run_shapes():
    specs = [dc.Spec.adaptive("4pl"), dc.Spec.adaptive("5pl"), dc.Spec.paper("4pl", run_effects=True, run_shapes=True)]
    assert all(spec.run_shapes for spec in specs)
    others = [dc.Spec.adaptive("quadratic"), dc.Spec.paper("4pl"), dc.Spec.adaptive("4pl", run_effects=False)]
    assert not any(spec.run_shapes for spec in others)
    for spec in [*specs, *others, dc.Spec.adaptive("4pl", run_shapes=False)]:
        assert eval(repr(spec), {"Spec": dc.Spec}) == spec


@pytest.mark.parametrize("curve", ["4pl", "5pl"])
def test_each_reading_lies_on_its_own_runs_logistic(table, curve):
    problem = prepare(dc.read(table), dc.Spec.paper(curve, run_effects=True, run_shapes=True))
    model = problem.state_space
    values = {
        "midpoint": problem.units.x.inward(60.0),
        "hill_slope": 1.1,
        "midpoint_sd": 0.5,
        "hill_slope_sd": 0.1,
        "midpoint_score": np.log(MIDPOINTS / 60) / 0.5,
        "hill_slope_score": np.log(SLOPES / 1.1) / 0.1,
    }
    asymmetry = {"4pl": 1.0, "5pl": 0.4}[curve]
    values |= {"asymmetry": asymmetry} if curve == "5pl" else {}
    design = Equations(model, {name: np.asarray(value) for name, value in values.items()}).design()
    readings = problem.data.table.loc[model.arrays["row"]]
    u = five_pl(readings.x.to_numpy(), 0, 1, MIDPOINTS[readings.time], SLOPES[readings.time], asymmetry)
    assert_allclose(design, np.column_stack([np.ones_like(u), u]) @ model.basis, atol=1e-5)


@pytest.mark.parametrize("slope", [1.3, -0.7])
@pytest.mark.parametrize("asymmetry", [0.3, 1.0, 4.0])
def test_a_logistics_roots_slopes_and_gradients_agree_with_its_formula(slope, asymmetry):
    def formula(curve, x):
        return five_pl(np.exp(x), curve[0], curve[1], np.exp(curve[2]), curve[3], np.exp(curve[4]))

    curve = np.array([0.2, 3.0, 0.4, slope, np.log(asymmetry)])
    x = np.linspace(-2, 2, 9)
    own = np.zeros(9, dtype=np.int64)
    y = formula(curve, x)
    assert_allclose(heights(curve[None, None], own, x[None]), [y])
    assert_allclose(roots(curve[None, None], own, y, (int(np.sign(slope)), -2.0, 2.0)), [x], atol=1e-9)
    by_x = (formula(curve, x + 1e-6) - formula(curve, x - 1e-6)) / 2e-6
    assert_allclose(slopes(np.tile(curve, (9, 1)), x), by_x, atol=1e-7)
    by_entry = [(formula(curve + step, x) - formula(curve - step, x)) / 2e-6 for step in 1e-6 * np.eye(5)]
    assert_allclose(linearise(curve[None], x[None])[1][0].T, by_entry, atol=1e-7)


@pytest.mark.slow
def test_the_priors_are_as_documented_however_they_are_sampled(table):
    import pymc as pm

    model = dc.build_model(dc.read(table), dc.Spec.paper("5pl", run_effects=True, run_shapes=True), joint=False)
    names = ("midpoint_score", "midpoint_sd", "hill_slope", "asymmetry")
    scores, sd, slope, asymmetry = pm.draw([model[name] for name in names], 2000, 1)
    for some in (sd < np.median(sd), sd > np.median(sd)):
        assert stats.kstest(scores[some].ravel(), "norm").pvalue > 1e-4
    assert_allclose(np.cov(scores.T), np.eye(8), atol=0.15)
    assert stats.kstest(np.log(slope), "norm").pvalue > 1e-4
    assert stats.kstest(np.log(asymmetry), stats.norm(0, 0.5).cdf).pvalue > 1e-4


@pytest.mark.slow
def test_each_plates_shape_is_found_and_is_not_taken_for_noise(fit):
    shapes = fit.shapes(0.999).set_index("parameter")
    for name, truth in {"midpoint": MIDPOINTS[:7], "hill_slope": SLOPES[:7]}.items():
        found = shapes.loc[name]
        assert ((found.lower < truth) & (truth < found.upper) & (found.upper < 1.6 * found.lower)).all()
    posterior = fit.idata.posterior
    assert float(posterior.noise_growth.median()) == pytest.approx(0.03, rel=0.4)
    assert float(posterior.midpoint.median()) == pytest.approx(stats.gmean(MIDPOINTS[:7]), rel=0.2)
    errors = errors_in_sds(fit, np.tile([5.0, 60.0], 7))
    assert np.sqrt(np.mean(errors**2)) < 1.7


@pytest.mark.slow
def test_an_unknown_away_from_every_plate_has_the_scatter_between_plates(fit):
    y = five_pl(20.0, 0.05, 3, 60, 1.1)
    within, apart = fit.predict(pd.DataFrame({"time": [6, 6.5], "y": y})).itertuples()
    midpoint_sd = np.log(MIDPOINTS[:7]).std(ddof=1)
    assert np.log(within.upper / within.lower) < 0.3
    assert 0.8 < np.log(apart.upper / apart.lower) / (3.92 * midpoint_sd) < 2
    [ahead] = fit.forecast(20.0, 0.5).itertuples()
    assert np.log(ahead.upper / ahead.lower) == pytest.approx(np.log(apart.upper / apart.lower), rel=0.3)


@pytest.mark.slow
def test_the_budget_adds_up_to_the_results_sd(fit):
    total = np.sqrt((fit.budget().sd ** 2).sum())
    assert total == pytest.approx(np.sqrt((fit.unknowns().sd ** 2).median()), rel=0.25)


@pytest.mark.slow
def test_a_saved_fit_takes_in_a_new_plate_with_a_shape_of_its_own(fit, table, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = dc.load(tmp_path / "fit.nc")
    assert_allclose(loaded.unknowns()[NUMBERS], fit.unknowns()[NUMBERS])
    assert_allclose(loaded.shapes().estimate, fit.shapes().estimate)
    updated = loaded.update(table[table.time == 7])
    assert updated.updates[-1].alarms == 0
    assert_allclose(updated.unknowns(latest=True).estimate, [5, 60], rtol=0.2)
    assert updated.shapes().query("parameter == 'midpoint'").estimate.iloc[-1] == pytest.approx(65, rel=0.2)


@pytest.mark.slow
def test_a_plate_with_a_third_of_the_gain_is_read_on_its_own_curve():
    gains = np.where(np.arange(8) == 4, 0.3, GAINS)
    found = fitted(plates(2, MIDPOINTS, SLOPES, gains=gains), dc.Spec.adaptive("4pl")).unknowns().query("time == 4")
    assert_allclose(found.estimate, [5, 60], rtol=0.25)
    assert (found.upper < 1.8 * found.lower).all()


@pytest.mark.slow
@pytest.mark.parametrize("asymmetry", [0.4, 1.0])
def test_a_5pl_finds_its_asymmetry_or_falls_back_on_the_4pl(asymmetry):
    table = plates(3, [30.0], 1.5, asymmetry=asymmetry, noise=0.01, wells=4)
    fit = fitted(table, dc.Spec.paper("5pl", growing_noise=True, wide_priors=True))
    logs = np.log(fit.idata.posterior.asymmetry)
    assert abs(logs.mean() - np.log(asymmetry)) < 4 * logs.std() < 0.6
    assert (np.abs(errors_in_sds(fit, np.array([5, 60]))) < 4).all()


@pytest.mark.slow
def test_each_analyte_of_a_panel_has_its_own_shapes(table):
    other = plates(4, 3 * MIDPOINTS[:1], unknowns=(15.0, 180.0))
    panel = pd.concat([table[table.time < 3].assign(instrument="A"), other.assign(instrument="B", y=1000 * other.y)])
    fit = fitted(panel, dc.Spec.paper("4pl", run_effects=True, run_shapes=True, growing_noise=True, wide_priors=True))
    midpoints = fit.shapes().query("parameter == 'midpoint'")
    assert_allclose(midpoints.estimate, [*MIDPOINTS[:3], 3 * MIDPOINTS[0]], rtol=0.25)
    assert_allclose(
        fit.unknowns().sort_values(["instrument", "time", "estimate"]).estimate, [5, 60] * 3 + [15, 180], 0.25
    )
    assert fit.idata.posterior.midpoint.sizes["instrument"] == 2
