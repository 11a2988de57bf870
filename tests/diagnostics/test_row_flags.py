"""The flags ``prior_matters`` and ``doubtful_calibration``. All the records are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.instruments import fitted, record
from fixtures.records import of_code

pytestmark = pytest.mark.slow


def narrow_record():
    """Standards from 95 to 105, and samples of 100 and 60."""
    x = np.repeat([95.0, 100, 105], 4)
    standards = pd.DataFrame({"x": x, "y": x + np.random.default_rng(1).normal(0, 0.5, len(x))})
    return pd.concat([standards, pd.DataFrame({"y": [100.0, 60.0], "sample": ["inside", "outside"]})])


@pytest.mark.parametrize("method", ["nuts", "sir", "joint"])
def test_a_row_that_its_prior_has_moved_is_flagged_and_the_remedy_mends_it(method):
    fit = (
        fitted(narrow_record(), dc.Spec.paper("linear"), method) if method != "sir" else by_sir(dc.Spec.paper("linear"))
    )
    assert list(fit.unknowns().flag.str.contains("prior_matters")) == [False, True]
    assert of_code(fit, "prior_matters")
    mended = by_sir(dc.Spec.paper("linear", x0_prior=(80, 100))).unknowns()
    assert not mended.flag.str.contains("prior_matters").any()
    assert_allclose(mended.estimate, [100, 60], atol=6)


def by_sir(spec):
    return dc.calibrate(dc.read(narrow_record()), spec, "sir", seed=1)


def test_an_unknown_is_flagged_when_its_run_has_two_standards_and_one_is_far_off():
    table = record(1, 20, x0=80.0, levels=np.array([0.0, 100]))
    table.loc[(table.time == 10) & (table.x == 100), "y"] *= 0.8
    fit = fitted(table)
    assert list(np.flatnonzero(fit.unknowns().flag.str.contains("doubtful_calibration"))) == [10]
    assert of_code(fit, "doubtful_runs")
    assert (fit.unknowns().flag.drop(10) == "").all()


def test_one_blunder_among_six_standards_leaves_no_doubt():
    table = record(1, 20)
    table.loc[(table.time == 10) & (table.x == 50), "y"] *= 0.8
    assert (fitted(table).unknowns().flag == "").all()
