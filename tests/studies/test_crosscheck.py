from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import dyncal_pymc as dc
from dyncal_pymc.inference import nuts
from dyncal_pymc.inference.sampler_agreement import compare_samplers

from fixtures.records import ragged, real, warns

pytestmark = pytest.mark.slow


def test_right_samplers_are_failed_at_most_once_in_a_hundred():
    data = dc.read(ragged())
    chains = [dc.calibrate(data, dc.Spec.paper(), draws=500, seed=seed) for seed in range(40)]
    resampled = [dc.calibrate(data, method="sir", draws=500, seed=100 + seed) for seed in range(40)]
    checks = [compare_samplers(one, other) for one, other in product(chains, resampled)]
    assert np.mean([check.agree is not True for check in checks]) <= 0.01
    # The errors are not so overstated that nothing could fail.
    assert 0.7 < np.std([check.table.z for check in checks]) < 1.1


@pytest.mark.parametrize("fault", ["drift counted twice", "noise overstated by 2%"])
def test_a_sampler_given_a_wrong_likelihood_is_failed(fault, monkeypatch):
    data, inputs = dc.simulate(100, seed=1), nuts.first_stage_inputs
    assert dc.crosscheck(data, seed=1).agree is True

    def wrong(problem):
        change = {"time": 2 * problem.series.time} if "drift" in fault else {"y": 1.01 * problem.series.y}
        return inputs(replace(problem, series=replace(problem.series, **change)))

    monkeypatch.setattr(nuts, "first_stage_inputs", wrong)
    with warns("samplers_disagree"):
        result = dc.crosscheck(data, seed=1)
    assert result.agree is False
    assert ("drift_var" if "drift" in fault else "noise_var") in list(result.table.quantity[~result.table.agree])


def test_one_wrong_unknown_among_many_is_found():
    result = dc.crosscheck(dc.simulate(100, seed=1), seed=1)
    x0 = result.nuts.estimate.x0
    x0[:, 41] += 0.25 * x0[:, 41].std()
    table = compare_samplers(result.nuts, result.sir).table
    assert set(table.quantity[~table.agree]) == {"x0[unknown @ 42]"}


def test_collapsed_weights_cannot_judge():
    result = dc.crosscheck(dc.simulate(500, x0=np.nan, seed=1), proposal="prior", seed=1)
    assert result.agree is None
    assert "Cannot tell" in repr(result)


@pytest.mark.parametrize(
    ("spec", "smooth"), [(dc.Spec.paper(x0_prior="learnt"), True), (dc.Spec.paper("cubic", "both"), False)]
)
def test_the_table_and_the_plot_hold_every_comparison(spec, smooth):
    result = dc.crosscheck(dc.read(ragged()), spec, smooth=smooth, seed=1)
    assert result.agree is True
    assert result.table.quantity.nunique() == 2 + 4 + 2 * (spec.x0_prior == "learnt")
    assert len(result.plot().axes[2].collections[0].get_offsets()) == len(result.table)
    assert "agree" in result._repr_html_()


def test_the_samplers_agree_on_a_real_record_whose_posterior_sits_at_the_bound():
    assert dc.crosscheck(dc.read(real("compass_seal_nox.csv")), seed=1).agree is True
