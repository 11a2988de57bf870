import arviz as az
import numpy as np
import pytest

from dyncal_pymc.diagnostics.convergence import judge_chains

CALM = {"diverging": np.zeros((4, 1000), dtype=bool)}
MIXED = np.random.default_rng(0).normal(size=(4, 1000))
APART = MIXED + np.arange(4)[:, None]


def test_nuisances_are_left_out_of_the_verdict():
    variables = {"a": MIXED, "weight": APART}
    assert judge_chains(variables, CALM, 0.8).warnings
    assert judge_chains(variables, CALM, 0.8, nuisances=["weight"]) == judge_chains({"a": MIXED}, CALM, 0.8)


def test_a_later_stages_variables_join_the_verdict_and_those_judged_already_stand():
    first = judge_chains({"a": MIXED}, CALM, 0.8)
    assert first.including({"a": APART, "b": APART}) == judge_chains({"a": MIXED, "b": APART}, CALM, 0.8)


def test_the_figures_are_those_of_arvizs_summary():
    rng = np.random.default_rng(1)
    # The spread changes slowly, so the tails mix worse than the bulk.
    draws = rng.normal(size=(4, 1000)) * np.repeat(rng.lognormal(size=(4, 20)), 50, axis=1)
    summary = az.summary(az.from_dict({"posterior": {"a": draws}}), round_to="none").loc["a"]
    found = judge_chains({"a": draws}, CALM, 0.8).diagnostics
    assert summary.ess_tail < summary.ess_bulk
    assert (found["r_hat"], found["effective_size"]) == pytest.approx((summary.r_hat, summary.ess_tail))
