import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import LocalCluster
from numpy.testing import assert_allclose

import dyncal_pymc as dc
from dyncal_pymc.studies import study, workers
from dyncal_pymc.studies.study_result import score

pytestmark = pytest.mark.slow

SCENARIOS = dc.Scenario.paper(
    standards=(20, 60, 90, 100), noise_var=[1e-5, 1e-4], drift_var=5e-5, shock_steps=0, runs=30
)
METHODS = {"sir": {"method": "sir", "draws": 100}, "line": {"method": "static", "spec": dc.Spec.paper("linear")}}


def results(found):
    return found.dataset.scores.drop_sel(score="seconds")


@pytest.fixture(scope="module")
def alone():
    return dc.study(SCENARIOS, METHODS, replicates=4, workers=1)


def test_scores_are_those_worked_out_by_hand():
    table = pd.DataFrame({"estimate": [1, 4, -2, np.nan], "lower": [-1, 3, -3, np.nan], "upper": [2, 5, -2, np.nan]})
    expected = {"mse": 7, "width": 2, "coverage": 0.25, "interval_score": (3 + 2 + 30 + 1 + 20) / 3, "missing": 0.25}
    assert score(table, np.zeros(4), 0.8) == pytest.approx(expected)


def test_means_and_their_errors_come_from_the_replicates(alone):
    scores, row = alone.dataset.scores.isel(scenario=1).sel(estimator="sir").to_pandas(), alone.table().iloc[2]
    assert_allclose(
        [row.width, row.width_error, row.seconds], [scores.width.mean(), scores.width.sem(), scores.seconds.mean()]
    )
    assert_allclose([row.ramse, row.ramse_error], [scores.mse.mean() ** 0.5, scores.mse.sem() / (2 * row.ramse)])
    assert row.noise_var == 1e-4
    assert alone.table("width")["sir", "error"].iloc[1] == row.width_error
    assert "±" in repr(alone)
    assert "±" in alone._repr_html_()


def test_the_pooled_static_error_is_the_one_in_the_papers_table():
    scenarios = dc.Scenario.paper(standards=(20, 90, 100), noise_var=[1e-5, 1e-4], drift_var=5e-5, shock_steps=0)
    assert_allclose(dc.study(scenarios, "static", replicates=20, workers=1).table().ramse, [0.382, 1.099], rtol=0.03)


def test_results_depend_on_neither_the_workers_nor_the_other_cells(alone):
    xr.testing.assert_identical(results(dc.study(SCENARIOS, METHODS, replicates=4, workers=2)), results(alone))
    part = dc.study(SCENARIOS[1], {"sir": METHODS["sir"]}, replicates=2, workers=1)
    assert_allclose(results(part)[0, :, 0], results(alone)[1, :2, 0], rtol=0)
    assert not np.allclose(results(dc.study(SCENARIOS, METHODS, replicates=4, workers=1, seed=1)), results(alone))


def test_a_dask_cluster_on_loopback_gives_the_same_results(alone):
    with LocalCluster(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        found = dc.study(SCENARIOS, METHODS, replicates=4, scheduler=cluster.scheduler_address)
        tasks = (
            sum(prefix.state_counts["memory"] for prefix in cluster.scheduler.task_prefixes.values())
            or cluster.scheduler.n_tasks
        )
        address = cluster.scheduler_address
    assert tasks >= 8
    xr.testing.assert_identical(results(found), results(alone))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(dc.DataError, match="No Dask scheduler answers"):
        patch.setattr(workers, "CONNECT_SECONDS", 1)
        dc.study(SCENARIOS, "static", replicates=1, scheduler=address)


def test_a_study_resumes_without_repeating_or_changing_anything(alone, tmp_path, monkeypatch):
    path, run, calls = tmp_path / "kept", study._run, []

    def counting(task):
        calls.append(task)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return run(task)

    monkeypatch.setattr(study, "_run", counting)
    with pytest.raises(KeyboardInterrupt):
        dc.study(SCENARIOS, METHODS, replicates=4, workers=1, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-30])
    xr.testing.assert_identical(
        results(dc.study(SCENARIOS, METHODS, replicates=4, workers=1, checkpoint=path)), results(alone)
    )
    assert len(calls) == 4 + 6

    calls[:] = [None] * 10
    dc.study(SCENARIOS, METHODS | {"line": "static"}, replicates=4, workers=1, checkpoint=path)
    assert [len(task.methods) for task in calls[10:]] == [1] * 8


def test_a_file_that_is_not_a_checkpoint_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(dc.DataError, match="not a study's checkpoint"):
        dc.study(SCENARIOS, "static", checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_ctrl_c_stops_the_command_and_running_it_again_finishes_the_work(tmp_path):
    options = "--method static --standards 4 --noise-var 1e-4 --drift-var 1e-4 --runs 50 --replicates 300 --workers 2"
    command = [sys.executable, "-m", "dyncal_pymc", "study", *options.split(), "--out", tmp_path / "study.nc"]
    kept = tmp_path / "study.nc.checkpoint"
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as running:
        while running.poll() is None and not (kept.exists() and kept.stat().st_size > 1000):
            time.sleep(0.02)
        running.send_signal(signal.SIGINT)
        assert b"Traceback" not in running.communicate()[1]
    assert (running.returncode, list(tmp_path.iterdir())) == (130, [kept])
    [earlier] = json.loads(kept.read_text().splitlines()[2]).values()

    subprocess.run(command, check=True, capture_output=True)
    assert [path.name for path in tmp_path.iterdir()] == ["study.nc"]
    scores = xr.load_dataset(tmp_path / "study.nc").scores
    assert scores.notnull().all()
    assert earlier["seconds"] in scores.sel(score="seconds")


def test_a_users_own_scenario_and_specs_are_compared():
    def bent(rng):
        return dc.simulate(20, x0=rng.uniform(10, 90, 20), seed=rng)

    found = dc.study(bent, {"line": dc.Spec.paper("linear"), "quadratic": dc.Spec.paper()}, replicates=2, workers=1)
    ramse = found.dataset.ramse.sel(scenario="bent")
    assert ramse.sel(estimator="quadratic") < ramse.sel(estimator="line") / 1.5


def test_a_method_that_refuses_records_is_reported_and_does_not_stop_the_others():
    methods = {"cubic": {"method": "static", "spec": dc.Spec.paper("cubic")}, "quadratic": "static"}
    with pytest.warns(dc.CalibrationWarning, match='"cubic" refused 2 records.*needs 4'):
        found = dc.study(dc.Scenario(standards=(20, 90, 100), runs=30), methods, replicates=2, workers=1)
    assert list(found.table().missing) == [1, 0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((SCENARIOS, ["gibbs"]), "method"),
        ((SCENARIOS, {"a": {"drws": 5}}), "drws"),
        (([], ["sir"]), "no scenarios"),
        ((lambda rng: 3,), "must return"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(arguments, words):
    with pytest.raises(dc.DataError, match=words):
        dc.study(*arguments)
