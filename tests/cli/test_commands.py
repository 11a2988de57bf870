import io
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc

pytestmark = pytest.mark.slow

TABLE = dc.simulate(34, seed=2).table


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for time in range(31, 35):
        TABLE[TABLE.time == time].to_csv(f"{time}.csv", index=False)
    dc.calibrate(dc.read(TABLE[TABLE.time <= 30]), dc.Spec.paper(), seed=1).save("fit.nc")
    return tmp_path / "fit.nc"


def table(out):
    return pd.read_csv(io.StringIO(out))


def test_a_nightly_update_gives_its_unknowns_and_can_be_run_again(dyncal, saved):
    command = "update", saved, "31.csv", "--false-alarm", 1e-6, "--check", "unknown=40,0.1"
    status, out, err = dyncal(*command)
    assert (status, list(table(out).time), "Reweighted" in err) == (0, [31], True)
    written = saved.read_bytes()
    status, again, err = dyncal(*command)
    assert (status, saved.read_bytes(), "skipped 6" in err) == (0, written, True)
    assert_allclose(table(again).estimate, table(out).estimate, rtol=1e-12)
    assert len(table(dyncal("update", saved, "31.csv", "--refit")[1])) == 31


def test_an_alarm_sets_the_exit_status_and_bad_input_leaves_the_fit_alone(dyncal, saved):
    TABLE[TABLE.time == 31].assign(y=lambda t: 1.2 * t.y).to_csv("bad.csv", index=False)
    before = saved.read_bytes()
    status, out, _ = dyncal("monitor", saved, "bad.csv", "--plot", "chart.png")
    assert (status, list(table(out).alarm), (saved.parent / "chart.png").exists()) == (4, [True], True)
    assert dyncal("monitor", saved, "31.csv", "--false-alarm", 1e-6)[0] == 0
    assert dyncal("monitor", saved, "31.csv", "--check", "unknown=60")[0] == 4
    for flags in (["--out", saved], ["--check", "unknown"], ["--check", "unknown=5,2"], ["--prob", 95], ["--y", "no"]):
        assert dyncal("update", saved, "31.csv", *flags)[0] == 2
    assert saved.read_bytes() == before
    status, _, err = dyncal("update", saved, "bad.csv")
    assert (status, "Out of control" in err, len(dc.load(saved).updates)) == (4, True, 1)
    assert dyncal("monitor", saved, "--latest")[0] == 4
    status, _, err = dyncal("update", saved, "bad.csv")
    assert (status, "Out of control" in err) == (4, True)


def test_a_failed_calibration_is_held_out_until_it_is_admitted(dyncal, saved):
    TABLE[TABLE.time == 31].assign(y=lambda t: 0.5 * t.y).to_csv("bad.csv", index=False)
    status, out, err = dyncal("update", saved, "bad.csv")
    assert (status, list(table(out).flag), "--admit" in err) == (4, ["held_out_calibration"], True)
    written = saved.read_bytes()
    assert (dyncal("update", saved, "bad.csv")[0], saved.read_bytes()) == (4, written)
    status, out, _ = dyncal("update", saved, "bad.csv", "--admit")
    assert (status, table(out).flag.isna().all(), dc.load(saved).updates[-1].admitted) == (0, True, 5)


def test_updates_at_once_lose_nothing(saved):
    command = [sys.executable, "-m", "dyncal_pymc", "update", saved, "--false-alarm", "1e-9"]
    running = [subprocess.Popen([*command, f"{time}.csv"], stdout=subprocess.DEVNULL) for time in (31, 32, 33)]
    assert [process.wait() for process in running] == [0] * 3
    assert list(dc.load(saved).unknowns().time) == list(range(1, 34))


def test_each_question_of_a_saved_fit_gives_what_python_does(dyncal, saved):
    fit = dc.load(saved)
    (saved.parent / "new.csv").write_text("time,y\n35,0.5\n")
    asked = {
        "predict new.csv": fit.predict("new.csv").estimate,
        "forecast --x 20,40 --after 0 --after 5 --plot a.svg": fit.forecast([20, 40], [0, 5]).uncertainty,
        "forecast --x 40 --tolerance 3": pd.Series([fit.recalibration_interval(40, 3)], name="interval"),
        "limits --alpha 0.01 --n 2 --plot b.png": fit.limits(0.01, n=2).detection_limit,
        "design --range 20,60 --scheme a=0,1,9 --plot c.pdf": fit.design(
            (20, 60), schemes={"a": [0, 1, 9]}
        ).table.width,
    }
    for words, expected in asked.items():
        status, out, _ = dyncal(words.split()[0], saved, *words.split()[1:])
        assert status == 0
        assert_allclose(table(out)[expected.name], expected)
    assert {"a.svg", "b.png", "c.pdf"} < {path.name for path in saved.parent.iterdir()}
    status, _, err = dyncal("forecast", saved, "--x", 40, "--tolerance", 0.1)
    assert (status, "No recalibration interval keeps" in err) == (4, True)
