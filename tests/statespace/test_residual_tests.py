import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.statespace import residual_tests as checks

from fixtures import dense
from fixtures.records import ragged


def test_left_out_residuals_are_those_of_the_dense_gaussian():
    table = ragged().sort_values(["time", "x", "y"])
    paper, series = dense.Paper(table), prepare(dc.read(table), dc.Spec.paper()).series
    precision = np.linalg.inv(paper.total(0.002, 0.001))
    residual, variance = checks.left_out(series.system(0.002, 0.001))
    assert_allclose(variance, 1 / np.diag(precision), rtol=1e-6)
    assert_allclose(residual, precision @ (paper.y - paper.X.sum(axis=1)) / np.diag(precision), atol=1e-7)


@pytest.mark.slow
def test_checks_give_false_alarms_at_no_more_than_their_stated_rate():
    alarms = []
    for seed in range(300):
        problem = prepare(dc.simulate(12, seed=seed), dc.Spec.paper())
        series, found = problem.series, checks.find_outliers(problem.series, problem.max_noise_var, 0.05)[0]
        system = series.system(*checks.most_likely(series, problem.max_noise_var, checks.FREE_RATIO)[:2])
        arguments = system, series.x, series.design
        p_values = checks.lack_of_fit(*arguments).p_value, checks.noise_growth(*arguments)[1]
        alarms.append([len(found.rows) > 0, *(p < 0.05 for p in p_values)])
    assert (np.sum(alarms, axis=0) <= stats.binom.ppf(0.9999, 300, 0.05)).all()
    assert (np.sum(alarms, axis=0) > 0).all()
