"""When chains are run again. A scripted sampler stands in for NUTS."""

import numpy as np
import pytest
from scipy.signal import lfilter

from dyncal_pymc.inference import samplers
from dyncal_pymc.inference.nuts_run import Trace
from dyncal_pymc.inference.sampler import sample
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress


class Scripted:
    """Its draws keep a share of the one before, and it diverges below a ``safe`` acceptance rate."""

    size = 50

    def __init__(self, kept=0.0, safe=0.0, apart=0.0, steps=15):
        self.kept, self.safe, self.apart, self.steps = kept, safe, apart, steps
        self.runs = []

    def run(self, settings, keep_going):
        self.runs.append((settings.draws, round(settings.target_accept, 3)))
        shape = settings.chains, settings.draws
        draws = lfilter([1], [1, -self.kept], np.random.default_rng(settings.seed).standard_normal(shape))
        draws[0] += self.apart
        diverging = np.zeros(shape, dtype=bool)
        diverging[0, 1] = settings.target_accept < self.safe
        return Trace({"a": draws}, {"diverging": diverging, "n_steps": np.full(shape, self.steps)})


@pytest.fixture
def sampled(monkeypatch):
    def sampled(sampler, **options):
        monkeypatch.setattr(samplers, "sampler_for", lambda *arguments: sampler)
        return sample(None, Options(**options), Progress(False), "Sampling")

    return sampled


def test_chains_that_mix_are_run_once(sampled):
    sampler = Scripted()
    assert sampled(sampler).verdict.warnings == []
    assert sampler.runs == [(1000, 0.9)]


def test_slow_chains_that_also_diverge_get_smaller_steps_and_then_enough_draws(sampled):
    # A draw is worth (1 - 0.92) / (1 + 0.92) of an independent one, so 4,000 are worth 170.
    sampler = Scripted(kept=0.92, safe=0.99)
    chains = sampled(sampler)
    assert sampler.runs[:5] == [(1000, 0.9), (1000, 0.975), (1000, 0.994), (1000, 0.994), (2000, 0.994)]
    assert chains.variables["a"].shape == (4, 1000)
    assert chains.verdict.diagnostics["effective_size"] > 400
    assert chains.verdict.divergences == 0


def test_a_divergence_that_no_step_cures_is_reported(sampled):
    sampler = Scripted(safe=1.0)
    assert sampled(sampler).verdict.divergences == 1
    assert [draws for draws, _ in sampler.runs] == [1000] * 4


def test_chains_that_stay_apart_are_given_one_more_try(sampled):
    sampler = Scripted(apart=10.0)
    assert sampled(sampler).verdict.is_stuck
    assert len(sampler.runs) == 2


@pytest.mark.parametrize(("steps", "options"), [(255, {}), (15, {"draws": 50})], ids=["long paths", "few draws"])
def test_a_run_is_not_made_longer_if_that_is_slow_or_a_short_one_was_asked_for(sampled, steps, options):
    sampler = Scripted(kept=0.92, steps=steps)
    assert sampled(sampler, **options).verdict.warnings
    assert len(sampler.runs) == 1
