import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.instruments import errors_in_sds, fitted, near, record
from fixtures.records import NUMBERS, of_code

DOSES = np.array([0, 0.3, 1, 3, 10, 30, 100, 300])


def assay(falling=False):
    return lambda x: 2 * (30**1.3 if falling else x**1.3) / (30**1.3 + x**1.3)


@pytest.mark.parametrize(
    ("falling", "method", "spec"),
    [
        (False, "nuts", dc.Spec.paper("4pl")),
        (True, "nuts", dc.Spec.adaptive("4pl")),
        (True, "joint", dc.Spec.paper("4pl")),
    ],
)
@pytest.mark.slow
def test_a_4pl_recovers_its_shape_and_its_unknowns(falling, method, spec):
    x0 = np.geomspace(5, 150, 15)
    fit = fitted(record(1, 15, x0, drift=(0.003, 0.002), curve=assay(falling), levels=DOSES), spec, method)
    posterior, table = fit.idata.posterior, fit.unknowns()
    assert near(posterior.midpoint, 30)
    assert near(posterior.hill_slope, 1.3)
    assert_allclose(fit.coefficients()[["baseline", "height"]].mean(), [0.2, 2], atol=0.05)
    assert np.abs(errors_in_sds(fit, x0)).max() < 4
    assert (table.sd < 0.08 * x0).all()
    assert_allclose(posterior.x0.median(["chain", "draw"]), table.estimate)
    assert not of_code(fit, "lack_of_fit")


@pytest.mark.slow
def test_a_response_past_an_asymptote_has_no_root():
    table = record(2, 6, curve=assay(), levels=DOSES)
    table.loc[table.x.isna(), "y"] = [2.6, 0.1, 0.2, 1.2, 1.2, 2.19]
    found = fitted(table, dc.Spec.paper("4pl")).unknowns()
    assert list(found.flag[[0, 1, 3]]) == ["no_root", "no_root", ""]
    assert found.flag[[2, 5]].str.contains("near_asymptote").all()
    assert list(found.estimate.isna()) == [True, True, False, False, False, False]


@pytest.mark.parametrize("method", ["nuts", "joint", "sir", "static"])
@pytest.mark.slow
def test_a_line_through_the_origin_stays_on_it(method):
    table = record(3, 10, levels=np.array([50.0, 100])).eval("y = y - 0.2")
    fit, standards = fitted(table, dc.Spec.paper("origin"), method), table.dropna(subset="x")
    assert_allclose(fit.coefficients().intercept, 0, atol=1e-10)
    slope = standards.x @ standards.y / (standards.x @ standards.x)
    assert_allclose(fit.coefficients().linear.mean(), slope, rtol=1e-12 if method == "static" else 1e-3)
    assert np.abs(errors_in_sds(fit, 40)).max() < 4.5


def test_one_level_calibrates_a_line_through_the_origin():
    table = record(4, 20, levels=np.array([50.0]), x0=45).eval("y = y - 0.2")
    for method in ("sir", "static"):
        found = fitted(table, dc.Spec.paper("origin"), method).unknowns()
        assert abs(found.estimate.mean() - 45) < 0.7
        assert (found.flag == "").all()


@pytest.mark.parametrize("method", ["nuts", "joint", "sir", "static"])
@pytest.mark.slow
def test_log_axes_give_the_result_of_logged_data_in_the_original_units(method):
    logged = record(5, 6, 3.3, levels=np.arange(1.0, 7), curve=lambda x: 4 - x / 2)
    logged = pd.concat([logged, logged[logged.x.isna()].eval("y = y + 0.01")])
    plain = fitted(logged, dc.Spec.paper("linear"), method, draws=2000).unknowns()
    fit = fitted(
        logged.assign(x=10**logged.x, y=10**logged.y),
        dc.Spec.paper("linear", log_x=True, log_y=True),
        method,
        draws=2000,
    )
    found = fit.unknowns()
    assert_allclose(
        np.log10(found[["estimate", "lower", "upper"]]),
        plain[["estimate", "lower", "upper"]],
        atol=0.25 * plain.sd.mean(),
    )
    assert_allclose(found.sd, np.log(10) * found.estimate * plain.sd, rtol=0.08)
    assert found[NUMBERS].gt(0).all(axis=None)
    assert_allclose(fit.coefficients().linear, -0.5, atol=0.02)
