import io
import os
import pty
import subprocess
import sys

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc
from dyncal_pymc import progress
from dyncal_pymc.cli.flags import Model

from fixtures.instruments import record
from fixtures.records import NUMBERS, ragged, real


@pytest.fixture
def runs(tmp_path):
    ragged().to_csv(tmp_path / "runs.csv", index=False)
    return tmp_path / "runs.csv"


@pytest.mark.slow
def test_the_ships_record_goes_in_and_every_unknown_comes_out(dyncal, tmp_path):
    status, out, err = dyncal("calibrate", real("icos_pco2_ppm.csv"), "--out", tmp_path / "co2.csv")
    table = pd.read_csv(tmp_path / "co2.csv")
    assert (status, out, len(table)) == (0, "", 2797)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert "33 runs" in err


@pytest.mark.slow
def test_a_pipe_gets_the_same_table_as_python_does(dyncal, runs):
    options = ["--model", "paper", "--curve", "linear", "--x0-prior", "5,10", "--no-smooth", "--prob", 0.8, "--seed", 3]
    status, out, err = dyncal("calibrate", runs, *options)
    fit = dc.calibrate(dc.read(runs), dc.Spec.paper("linear", x0_prior=(5, 10)), smooth=False, seed=3)
    assert status == 0
    assert_frame_equal(pd.read_csv(io.StringIO(out))[NUMBERS], fit.unknowns(0.8)[NUMBERS])
    assert fit.warnings
    assert all(err.count(warning) == 1 for warning in fit.warnings)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("x,y\n0,1\n5,2\n5,2.1\n", ["--curve", "quadratic"], "needs 3"),
        ("x,y\n0,1\n5,1\n9,1\n", [], "flat"),
        ("x,y\n0,1\n5,high\n", [], "line 3"),
        ("x,y\n0,1\n5,inf\n", [], "line 3"),
        ("x,mV\n0,1\n", [], "--y"),
        ("x,y\n0,1\n", ["--curve", "wavy"], "linear, quadratic, cubic"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_touches_no_file(dyncal, tmp_path, text, options, words):
    (tmp_path / "in.csv").write_text(text)
    (tmp_path / "out.csv").write_text("earlier results")
    status, out, err = dyncal("calibrate", tmp_path / "in.csv", "--out", tmp_path / "out.csv", "--force", *options)
    assert (status, out, err.count("Error:")) == (2, "", 1)
    assert words in err
    assert (tmp_path / "out.csv").read_text() == "earlier results"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("out", "words"), [("runs.csv", "also the input"), ("no/such.csv", "folder exists"), (".", "a folder")]
)
def test_an_output_that_cannot_serve_is_refused_before_any_work(dyncal, runs, out, words):
    status, _, err = dyncal("calibrate", runs, "--out", runs.parent / out)
    assert (status, len(err.splitlines())) == (2, 1)
    assert words in err


def test_labels_do_nothing_to_a_spreadsheet_or_a_terminal(dyncal, tmp_path):
    (tmp_path / "in.csv").write_text("x,y,sample\n0,1,\n,2,=1+1\n,-3,\x1b[2J\n")
    assert dyncal("read", tmp_path / "in.csv", "--encoding", "utf-8")[1].splitlines()[2:] == [
        "1,,2.0,'=1+1",
        r"1,,-3.0,\x1b[2J",
    ]


@pytest.mark.slow
def test_the_demo_shows_cadmium_and_a_drifting_instrument(dyncal):
    status, out, _ = dyncal("demo")
    assert status == 0
    assert all(
        words in out for words in ("cadmium", "10.0", "Chose a", "Spec.paper()", "NUTS and SIR agree", "One fixed line")
    )


@pytest.mark.parametrize("arguments", [["--help"], ["calibrate", "--help"], ["read", "runs.csv"]])
def test_help_and_reading_do_not_import_pymc(runs, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "dyncal_pymc", *arguments]
    done = subprocess.run(command, cwd=runs.parent, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pymc", "pytensor", "numba"}


def test_a_terminal_gets_a_table(runs):
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-m", "dyncal_pymc", "read", runs], stdout=theirs, check=True)
    assert os.read(ours, 200).decode().splitlines()[0].split() == ["time", "x", "y", "sample"]


@pytest.mark.parametrize(("wanted", "patience", "shown"), [(True, 0, True), (False, 0, False), (True, 1e6, False)])
@pytest.mark.slow
def test_a_bar_appears_on_a_terminal_once_the_work_is_long(monkeypatch, wanted, patience, shown):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "PATIENCE", patience)
    dc.calibrate(dc.example("cadmium"), dc.Spec.paper(), progress=wanted)
    assert ("Reading the unknowns" in sys.stderr.getvalue()) == shown


def test_a_label_reaches_a_pipe_as_utf8_in_any_locale(tmp_path):
    (tmp_path / "in.csv").write_text("x,y,sample\n0,1,\n,2,Zoë\n", encoding="utf-8")
    command, plain = [sys.executable, "-m", "dyncal_pymc", "read", tmp_path / "in.csv"], {"PYTHONIOENCODING": "ascii"}
    assert "Zoë".encode() in subprocess.check_output(command, env=os.environ | plain)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--method sir --proposal fitted --candidates 2000",
            {"method": "sir", "proposal": "fitted", "candidates": 2000},
        ),
        (
            "--method static --window bracketing --interval inversion",
            {"method": "static", "window": "bracketing", "interval": "inversion"},
        ),
        ("--method static --weights 1=4,4=3,7=2,10=1", {"method": "static", "weights": {1: 4, 4: 3, 7: 2, 10: 1}}),
    ],
)
def test_each_methods_options_are_reachable(dyncal, runs, flags, options):
    out = dyncal("calibrate", runs, "--seed", 1, *flags.split())[1]
    expected = dc.calibrate(dc.read(runs), dc.Spec.paper(), seed=1, **options).unknowns()
    assert_frame_equal(pd.read_csv(io.StringIO(out))[NUMBERS], expected[NUMBERS])


@pytest.mark.slow
def test_crosscheck_gives_its_verdict_in_words_and_in_its_status(dyncal, runs):
    status, out, err = dyncal("crosscheck", runs, "--seed", 1, "--plot", runs.with_name("check.png"))
    assert (status, len(out.splitlines())) == (0, 1 + 3 * 6)
    assert "NUTS and SIR agree" in err
    assert runs.with_name("check.png").read_bytes().startswith(b"\x89PNG")
    status, _, err = dyncal("crosscheck", runs, "--proposal", "prior", "--candidates", 100)
    assert (status, err.count("Cannot tell")) == (3, 1)


def test_study_crosses_the_scenarios_and_methods_that_it_is_given(dyncal):
    flags = (
        "--standards 3 --standards 0,30,60,70 --noise-var 1e-4 --drift-var 1e-4 --shock-steps 0 --runs 20 --workers 1"
    )
    methods = ["--method", "static,window=per_run,curve=linear", "--method", "sir,x0_rule=paper,draws=100,smooth=false"]
    status, out, _ = dyncal("study", *flags.split(), *methods, "--replicates", 2)
    table = pd.read_csv(io.StringIO(out))
    assert (status, list(table.standards)) == (0, ["20 90 100"] * 2 + ["0 30 60 70"] * 2)
    assert table.ramse_error.notna().all()
    assert dyncal("study", "--method", "sir,paper")[0] == 2


def test_every_part_of_a_spec_is_reachable():
    flags = {
        "model": "adaptive",
        "curve": "4pl",
        "outliers": False,
        "jumps": True,
        "breaks": ["3", "7.5"],
        "track": "walk",
    }
    expected = dc.Spec.adaptive(
        "4pl", outliers=False, jumps=True, breaks=[3, 7.5], track="walk", run_window=2, log_y=True
    )
    assert Model(**flags, run_window="2", log_y=True).spec() == expected
    assert Model(model="paper", growing_noise=True).spec() == dc.Spec.paper(growing_noise=True)


@pytest.mark.slow
def test_the_command_reports_jumps(dyncal, tmp_path):
    record(1, 30, gain=[1] * 15 + [1.2] * 15).assign(u=0.01).to_csv(tmp_path / "in.csv", index=False)
    flags = "--model paper --curve linear --jumps --y-sd u --break 5.5 --draws 300 --seed 1"
    status, _, err = dyncal("calibrate", tmp_path / "in.csv", *flags.split())
    assert status == 0
    assert "Jump of +0.4" in err or "Jump of +0.3" in err
    assert "between 14 and 15" in err


def test_validate_scores_the_methods_that_it_is_given_beside_the_static_ones(dyncal, runs):
    status, out, err = dyncal("validate", runs, "--curve", "linear", "--method", "sir", "--method", "sir,log_x=true")
    table = pd.read_csv(io.StringIO(out))
    assert (status, table.estimator.nunique(), set(table.level)) == (0, 6, {4, 7})
    assert "A lower score is better" in err


@pytest.mark.slow
def test_one_command_gives_a_report_and_a_saved_fit_that_gives_it_again(dyncal, runs):
    report, saved, again = (runs.with_name(name) for name in ("report.html", "fit.nc", "again.html"))
    status, out, _ = dyncal("calibrate", runs, "--report", report, "--save", saved, "--draws", 200)
    assert (status, dyncal("report", saved, "--out", again)[0]) == (0, 0)
    assert_frame_equal(dc.load(saved).unknowns()[NUMBERS], pd.read_csv(io.StringIO(out))[NUMBERS])
    assert all("twice" in path.read_text(encoding="utf-8") for path in (report, again))
    assert "two outputs" in dyncal("calibrate", runs, "--report", report, "--save", report, "--force")[2]
    assert "not a fit" in dyncal("report", runs, "--out", again, "--force")[2]


@pytest.mark.slow
def test_compare_ranks_curves_and_models_and_answers_in_words(dyncal, tmp_path):
    dc.simulate(60, drift_var=8e-5, seed=1).table.to_csv(tmp_path / "in.csv", index=False)
    flags = "--curve linear --curve quadratic --method sir --method nuts,model=paper,drift=false --seed 1"
    status, out, err = dyncal("compare", tmp_path / "in.csv", *flags.split())
    assert (status, len(out.splitlines())) == (0, 5)
    assert err.splitlines()[-1].startswith('"quadratic sir" predicts best. The instrument drifts')
