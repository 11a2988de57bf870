"""The component that docs/reference/development.md writes, taken from that page and used as a user would use it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc

from fixtures.instruments import near, record
from fixtures.records import covered

pytestmark = pytest.mark.slow

PAGE = Path(__file__).parents[3] / "docs" / "reference" / "development.md"
NAMES = {}
exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)), NAMES)
SPEC = NAMES["SpecWithMemory"].paper("linear", drift=False)
SD, TIME, NOISE, RUNS = 0.05, 4.0, 0.01, 240
OPTIONS = {"draws": 500, "tune": 400, "chains": 2, "seed": 1}


def with_memory(seed, runs=RUNS):
    """An instrument whose offset has that memory. It is calibrated every other day, and reads "u" = 40 daily."""
    rng = np.random.default_rng(seed)
    decay = np.exp(-1 / TIME)
    offset = [rng.normal(0, SD)]
    for _ in range(runs - 1):
        offset.append(decay * offset[-1] + rng.normal(0, SD * np.sqrt(1 - decay**2)))
    table = record(rng, runs, noise=NOISE)
    table["y"] += np.array(offset)[table.time]
    return table[table.x.isna() | (table.time % 2 == 0)]


TABLE = with_memory(1)
EARLY = TABLE.time < RUNS - 5


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.read(TABLE[EARLY]), SPEC, **OPTIONS)


def test_it_fits_and_recovers_the_truth_in_the_users_units(fit):
    posterior = fit.idata.posterior
    assert near(posterior["memory_sd"], SD)
    # The unit of time is the gap between runs.
    assert near(posterior["memory_time"], TIME / 2)
    table = fit.unknowns()
    assert 0.88 < covered(table, 40).mean() <= 1
    between = table.time % 2 == 1
    assert table.sd[between].median() > 2 * table.sd[~between].median()
    assert fit.budget().share["drift"] > 0.3


def test_it_predicts_and_forecasts_with_a_doubt_that_levels_off(fit):
    last = TABLE.time[EARLY].max()
    table = fit.predict(pd.DataFrame({"time": [last + 1, last + 100, last + 200], "y": 1.0}))
    posterior = fit.idata.posterior
    stationary = 50 * np.sqrt(float((posterior["memory_sd"] ** 2 + posterior["noise_var"]).mean()))
    assert table.sd[0] < 0.85 * stationary
    assert_allclose(table.sd[1:], stationary, rtol=0.13)
    assert_allclose(fit.forecast(40, [1, 100, 200]).sd, table.sd, rtol=0.13)


def test_it_updates_without_sampling_as_a_new_fit_would_have_it(fit):
    updated = fit.update(TABLE[~EARLY])
    whole = dc.calibrate(dc.read(TABLE), SPEC, **OPTIONS).unknowns().tail(5)
    assert [update.action for update in updated.updates] == ["reweighted"]
    assert_allclose((updated.unknowns().tail(5).estimate - whole.estimate) / whole.sd, 0, atol=0.3)
    assert not updated.monitor().table.p_value.tail(2).isna().any()


def test_it_plots_the_offset_that_it_found(fit):
    calibrations = fit.plot_drift()[0].collections[0].get_offsets()
    by_run = TABLE[EARLY].dropna(subset="x").groupby("time").y.mean()
    assert np.corrcoef(calibrations[:, 1], by_run)[0, 1] > 0.99
    assert len(fit.plot().axes) >= 4


def test_it_is_saved_and_loaded_with_its_spec(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = dc.load(tmp_path / "fit.nc")
    assert loaded.spec == SPEC
    assert_frame_equal(loaded.unknowns(), fit.unknowns())
    assert_frame_equal(loaded.coefficients(), fit.coefficients())


def test_a_fit_whose_spec_is_not_defined_here_is_refused_and_not_misread(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(dc.Spec, "__subclasses__", lambda: [], raising=False)
    with pytest.raises(dc.DataError, match="SpecWithMemory"):
        dc.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("method", ["sir", "static"])
def test_methods_that_cannot_serve_it_say_so(method):
    with pytest.raises(dc.DataError, match="ShortMemory"):
        dc.calibrate(dc.read(TABLE), NAMES["SpecWithMemory"].paper("linear"), method)


def test_the_joint_model_agrees_with_two_stages():
    data = dc.read(with_memory(2, 12))
    joint, staged = (dc.calibrate(data, SPEC, method, **OPTIONS).unknowns() for method in ("joint", "nuts"))
    assert_allclose((joint.estimate - staged.estimate) / staged.sd, 0, atol=0.35)


def test_several_instruments_pool_it():
    table = pd.concat([with_memory(seed, 120).assign(instrument=name) for seed, name in enumerate("AB")])
    fit = dc.calibrate(dc.read(table), SPEC, **OPTIONS)
    for name in "AB":
        assert near(fit.idata.posterior["memory_sd"].sel(instrument=name), SD)
