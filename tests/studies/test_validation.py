import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc

from fixtures.instruments import LEVELS, record
from fixtures.records import real

pytestmark = pytest.mark.slow

QUICK = {"draws": 300, "tune": 300, "chains": 2}


def test_each_hidden_reading_is_predicted_from_the_other_levels_and_scored():
    table = record(1, 8, effect=(0.05, 0.02))
    found = dc.validate(dc.read(table), {"line": {"spec": dc.Spec.paper("linear"), "method": "sir"}}, prob=0.8, seed=1)
    assert list(found.by_level().loc["line"].index) == list(LEVELS[1:-1])
    assert found.readings.groupby("estimator").row.apply(sorted).map(tuple).nunique() == 1

    row = found.readings.query("estimator == 'per run' and row == 24").iloc[0]
    others = table.query("time == 3 and x != 50").dropna(subset="x")
    line = stats.linregress(others.x, others.y)
    assert_allclose([row.level, row.estimate], [50, (table.y[24] - line.intercept) / line.slope])
    missed = found.readings.query("not covered").iloc[0]
    distance = min(abs(missed.lower - missed.level), abs(missed.upper - missed.level))
    assert_allclose(missed.score, min(missed.upper - missed.lower + 10 * distance, 100))
    assert_allclose(found.table().score["pooled"], stats.gmean(found.by_level().loc["pooled"].score))
    assert "per run" in repr(found)
    assert "per run" in found._repr_html_()


def test_a_missing_interval_scores_the_range_of_the_standards():
    data = dc.read(record(2, 5, levels=LEVELS[:3]))
    with pytest.warns(dc.CalibrationWarning, match='"cubic" has no answer without x = 10'):
        table = dc.validate(data, {"line": dc.Spec.paper("linear"), "cubic": dc.Spec.paper("cubic")}, seed=1).table()
    assert_allclose(table.loc[["per run", "cubic"], ["score", "coverage", "missing"]], [[25, 0, 1]] * 2)
    assert table.score["line"] < 5


@pytest.mark.parametrize(
    ("levels", "words"), [(2, 'Add a third level, or use leave_out="run"'), (3, "needs all 3 levels")]
)
def test_too_few_levels_are_refused(levels, words):
    with pytest.raises(dc.DataError, match=words):
        dc.validate(dc.read(record(2, 5, levels=LEVELS[:levels])), dc.Spec("quadratic"), leave_out="level")


def test_the_adaptive_model_beats_both_static_habits_on_a_real_record():
    specs = {"adaptive": {"spec": dc.Spec.adaptive("linear"), **QUICK}}
    table = dc.validate(dc.read(real("icos_pco2_ppm.csv")), specs, seed=1).table()
    assert table.index[0] == "adaptive"
    assert table.score["adaptive"] < 0.6 * table.score["per run"]
    assert np.isfinite(table.score).all()


def test_a_learnt_prior_cannot_give_a_hidden_level_away():
    specs = {
        "learnt": dc.Spec.paper(x0_prior="learnt", priors={"x0_sd": pm.HalfNormal.dist(1)}),
        "plain": dc.Spec.paper(),
    }
    found = dc.validate(dc.simulate(20, seed=1), specs, static=False, seed=1).by_level()
    assert found.loc["learnt"].equals(found.loc["plain"])


def test_a_track_and_its_prior_have_no_bearing_on_hidden_standards():
    data, tracked = dc.simulate(20, seed=1), dc.Spec.paper(track="walk", priors={"track_sd": pm.HalfNormal.dist(1)})
    found = dc.validate(data, {"tracked": tracked, "plain": dc.Spec.paper()}, static=False, seed=1).by_level()
    assert found.loc["tracked"].equals(found.loc["plain"])
    assert not found.missing.any()
