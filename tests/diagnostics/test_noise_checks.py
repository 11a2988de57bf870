"""What the paper's model and the static fits say of noise that they cannot serve. All the records are simulated."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc
from dyncal_pymc.diagnostics.model_checks import fit_warnings
from dyncal_pymc.standardising.problem import prepare

from fixtures.records import CASES, of_code, said

pytestmark = pytest.mark.slow

LINE = dc.Spec.paper("linear")
DECADES = np.array([1.0, 5, 10, 50, 100, 500, 1000])


def share_warned(code, x, responses):
    records = [dc.read(pd.DataFrame({"x": x, "y": y})) for y in responses]
    return np.mean([any(warning.code == code for warning in fit_warnings(prepare(data, LINE))) for data in records])


@pytest.mark.parametrize("method", ["nuts", "static"])
def test_proportional_noise_in_one_wide_curve_flags_the_high_unknowns(method):
    fit = dc.calibrate(dc.read(CASES / "three_decades.csv"), LINE, method)
    assert of_code(fit, "uneven_noise")
    assert list(fit.unknowns().flag.str.contains("poor_fit")) == [False, True, True, True, True]


def test_proportional_noise_is_nearly_always_seen_without_replicates_and_even_noise_seldom_blamed():
    noise = np.random.default_rng(1).normal(size=(100, len(DECADES)))
    assert share_warned("uneven_noise", DECADES, DECADES * (1 + 0.05 * noise)) > 0.85
    assert share_warned("uneven_noise", DECADES, DECADES + 0.2 * noise) < 0.13


@pytest.mark.parametrize("method", ["nuts", "static"])
def test_coarse_rounding_is_named_and_one_step_is_no_outlier(method):
    fit = dc.calibrate(dc.read(CASES / "rounded.csv"), LINE, method)
    assert said(fit, "rounded to steps of 1,")
    assert not of_code(fit, "outliers")
    assert "poor_fit" in fit.unknowns().flag.item()


def test_rounding_that_the_noise_mixes_is_not_named():
    x = np.repeat([0.0, 5, 10], 5)
    responses = (7.3 * x + np.random.default_rng(1).normal(0, 1.2, (50, len(x)))).round()
    assert share_warned("rounding", x, responses) < 0.1
