"""What a terminal shows: a long table cut short, and the verdict last."""

import html
import io
import os
import pty
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import dyncal_pymc as dc

STATIC = ["--method", "static", "--curve", "quadratic"]
TABLE = dc.simulate(100, drift_var=1e-12, seed=1).table


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("long.csv", index=False)
    TABLE[TABLE.time <= 40].to_csv("short.csv", index=False)
    dc.simulate(30, drift_var=1e-2, seed=1).table.to_csv("drifting.csv", index=False)


def on_a_terminal(*arguments):
    """Return the lines that the command shows, from both its streams."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"TMPDIR": str(Path.cwd()), "COLUMNS": "110", "TERM": "dumb"}
    shown = b""
    with subprocess.Popen(
        [sys.executable, "-m", "dyncal_pymc", *arguments], stdout=theirs, stderr=theirs, env=environment
    ):
        os.close(theirs)
        # Linux ends a terminal's output with an error.
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    return shown.decode().replace("\r\n  ", " ").splitlines()


@pytest.mark.slow
def test_a_long_table_is_cut_short_and_kept_whole_in_a_private_file_and_the_verdict_is_last(dyncal):
    lines = on_a_terminal("calibrate", "long.csv", *STATIC, "--save", "fit.nc")
    text = "\n".join(lines)
    [copy] = Path.cwd().glob("dyncal-*.csv")
    assert (text.count(" unknown "), "80 of 100 rows are hidden" in text, str(copy) in text) == (20, True, True)
    assert (copy.read_text(), copy.stat().st_mode & 0o077) == (dyncal("calibrate", "long.csv", *STATIC)[1], 0)
    assert len(pd.read_csv(copy)) == 100
    assert lines[-1].startswith("Verdict: ")


@pytest.mark.slow
def test_a_screenful_is_shown_whole_and_what_is_quick_to_repeat_leaves_no_file():
    assert "\n".join(on_a_terminal("calibrate", "short.csv", *STATIC)).count(" unknown ") == 40
    assert "580 of 600 rows are hidden. To get every row, add --out" in on_a_terminal("read", "long.csv")[-1]
    assert list(Path.cwd().glob("dyncal-*")) == []


def test_results_that_cannot_be_kept_are_all_shown(dyncal, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(tempfile, "tempdir", "no such folder")
    assert dyncal("calibrate", "long.csv", *STATIC)[1].count(" unknown ") == 100


@pytest.mark.slow
def test_a_long_study_is_cut_short_and_kept(dyncal, monkeypatch, tmp_path):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    out = dyncal("study", "--method", "static", "--runs", 45, "--replicates", 1, "--workers", 1)[1]
    [copy] = tmp_path.glob("dyncal-*.csv")
    assert (out.count(" static "), "34 of 54 rows" in out, len(pd.read_csv(copy))) == (20, True, 54)


def test_the_last_line_is_the_reports_own_verdict_and_names_the_fault(dyncal):
    last = dyncal("calibrate", "drifting.csv", *STATIC, "--report", "r.html")[2].splitlines()[-1]
    headline, fault = re.fullmatch(r"Verdict: (Do not rely.*?\.) .*?faults?: (.*)", last).groups()
    page = html.unescape(Path("r.html").read_text("utf-8"))
    assert headline in page and fault in page
    assert dyncal("calibrate", "drifting.csv", *STATIC)[2].splitlines()[-1] == last


def test_a_batch_does_not_blame_one_record_for_anothers_fault(dyncal):
    err = dyncal("batch", "missing.csv", "drifting.csv", "short.csv", *STATIC, "--workers", 1)[2]
    sound, doubtful, failed = err.splitlines()[-3:]
    assert sound.startswith('Verdict on "short.csv": No check found a fault')
    assert doubtful.startswith('Verdict on "drifting.csv": Do not rely')
    assert failed.startswith('Verdict on "missing.csv": No fit')


def test_the_nightly_commands_end_with_their_verdicts(dyncal):
    assert (
        dyncal("calibrate", "short.csv", "--model", "paper", "--method", "sir", "--seed", 1, "--save", "f.nc")[0] == 0
    )
    Path("far.csv").write_text("time,y\n41,-0.5\n")
    _, out, err = dyncal("predict", "f.nc", "far.csv")
    assert pd.read_csv(io.StringIO(out)).flag.notna().all()
    assert re.match("Verdict: (Every result is flagged|Do not rely)", err.splitlines()[-1])
    TABLE[TABLE.time == 41].assign(y=lambda rows: 0.5 * rows.y).to_csv("bad.csv", index=False)
    assert dyncal("monitor", "f.nc", "bad.csv")[2].splitlines()[-1].startswith("Out of control")
    status, _, err = dyncal("update", "f.nc", "bad.csv")
    assert (status, err.splitlines()[-1].startswith("Verdict: Do not rely")) == (4, True)
