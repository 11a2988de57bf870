import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import special

import dyncal_pymc as dc
from dyncal_pymc.backend import private_interfaces as pareto_smoothing
from dyncal_pymc.backend.private_interfaces import pareto_smoothed


@pytest.mark.parametrize("sign", [1, -1])
def test_the_shape_of_a_pareto_tail_is_found_whichever_sign_arviz_takes(sign, monkeypatch):
    theirs = array_stats.psislw
    monkeypatch.setattr(array_stats, "psislw", lambda values: theirs(sign * values))
    monkeypatch.setattr(pareto_smoothing, "_sign", pareto_smoothing._sign.__wrapped__)
    # The quantiles of weights whose tail has k = 0.5.
    log_weights = -0.5 * np.log((np.arange(20_000) + 0.5) / 20_000)
    smoothed, k = pareto_smoothed(log_weights)
    assert k == pytest.approx(0.5, abs=0.02)
    assert_allclose(smoothed, log_weights - special.logsumexp(log_weights), atol=0.05)


@pytest.mark.parametrize("log_weights", [np.zeros(500), np.arange(10.0), np.repeat([0.0, 1.0], 250)])
def test_weights_with_no_tail_to_fit_are_normalised_and_not_vouched_for(log_weights):
    smoothed, k = pareto_smoothed(log_weights)
    assert k == np.inf
    assert_allclose(np.exp(smoothed), np.exp(log_weights) / np.exp(log_weights).sum())


@pytest.mark.parametrize(
    "options", [{"draws": 10, "chains": 1}, {"method": "sir", "proposal": "prior", "candidates": 100}], ids=str
)
@pytest.mark.slow
def test_a_comparison_with_very_few_distinct_draws_warns(options):
    data = dc.simulate(300, seed=1)
    table = dc.compare(
        {
            "few": dc.calibrate(data, dc.Spec.paper(), seed=1, **options),
            "many": dc.calibrate(data, dc.Spec.paper(), seed=1),
        }
    )
    assert np.isfinite(table.elpd).all()
    assert 'The LOO score of "few" is unreliable' in table.attrs["warnings"][0]
