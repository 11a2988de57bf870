import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.instruments import fitted
from fixtures.records import of_code, real

pytestmark = pytest.mark.slow


def fixed_and_drifting(data):
    return {
        "drifting": dc.calibrate(data, dc.Spec.paper(), draws=500, seed=1),
        "fixed": dc.calibrate(data, dc.Spec.paper(drift=False), draws=500, seed=1),
    }


def test_comparison_prefers_drift_on_the_nutrient_analyser_and_agrees_with_arviz():
    fits = fixed_and_drifting(dc.read(real("compass_seal_nox.csv")))
    table, theirs = dc.compare(fits), az.compare({name: fit.idata for name, fit in fits.items()}, round_to="none")
    assert list(table.preferred.items()) == [("drifting", True), ("fixed", False)]
    assert "The instrument drifts" in table.attrs["verdict"]
    assert_allclose(table.elpd, theirs.elpd, atol=0.3)
    assert of_code(fits["fixed"], "drift")


def test_comparison_finds_no_drift_in_stable_instruments():
    fits = [fixed_and_drifting(dc.simulate(30, drift_var=0, seed=seed)) for seed in range(6)]
    tables = [dc.compare(pair) for pair in fits]
    assert sum(table.preferred["fixed"] and "no evidence of drift" in table.attrs["verdict"] for table in tables) >= 5
    assert sum(bool(pair["fixed"].warnings) for pair in fits) <= 1


def test_a_fixed_curve_is_bayesian_least_squares():
    data = dc.simulate(30, drift_var=0, seed=1)
    fixed, static = dc.calibrate(data, dc.Spec.paper(drift=False), seed=1), dc.calibrate(data, method="static")
    assert_allclose(
        fixed.unknowns()[["estimate", "sd"]].mean(), static.unknowns()[["estimate", "sd"]].mean(), rtol=0.03
    )
    assert np.ptp(fixed.coefficients().linear) < 1e-12


@pytest.mark.parametrize("score", ["loo", "forecast"])
def test_comparison_finds_the_true_curve_across_axes_and_specs(score):
    data = dc.simulate(24, drift_var=2e-6, seed=1)
    specs = {
        "line": dc.Spec.paper("linear"),
        "log": dc.Spec.paper(log_y=True),
        "true": dc.Spec.paper(),
        "rich": dc.Spec.adaptive("quadratic"),
    }
    table = dc.compare({name: fitted(data.table, spec, draws=250) for name, spec in specs.items()}, score, runs=4)
    assert table.preferred.idxmax() == "true"
    assert table.elpd_diff["rich"] > -10 > table.elpd_diff[["line", "log"]].max()


def test_fits_that_cannot_be_compared_are_refused():
    one, other = (dc.calibrate(dc.simulate(3, seed=seed), method="sir") for seed in (1, 2))
    cases = {"two or more": {"a": one}, "other standards": {"a": one, "b": other}}
    for words, fits in (cases | {"static fit lacks": {"a": one, "b": dc.calibrate(one.data, method="static")}}).items():
        with pytest.raises(dc.DataError, match=words):
            dc.compare(fits)
    with pytest.raises(dc.DataError, match="four runs"):
        one.forecast_scores()
