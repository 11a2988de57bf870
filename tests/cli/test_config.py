"""``--config``, ``--save-config``, and the flags for a lab's sequence."""

import io
import shutil
import tomllib

import pandas as pd
import pytest

from fixtures.records import CASES

DAY = """Name;Kind of vial;Area;Dil;Acq Time
Std 1a;Ref;10,{0};;{1}/03/2024 10:00
Std 5a;Ref;50,{0};;{1}/03/2024 10:05
Std 9a;Ref;89,{0};;{1}/03/2024 10:10
QC.1;Unknown;40,{0};;{1}/03/2024 10:15
p;Unknown;30,{0};1/10;{1}/03/2024 10:20
q;Unknown;-200;;{1}/03/2024 10:25
"""
FLAGS = [
    "--standard=Std 1*=1.125",
    "--standard=Std 5*=5",
    "--standard=Std 9*=9",
    "--check=QC.*=4,0.5",
    "--missing=-200",
]
FLAGS += ["--dilution", "Dil", "--sample-type", "Ref=standard", "--role", "Kind of vial", "--run", "none"]


def table_of(text):
    return pd.read_csv(io.StringIO(text))


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, day in enumerate(("13", "14", "15", "02"), 1):
        (tmp_path / f"{number}.csv").write_text(DAY.format(number, day))
    return tmp_path


def test_saved_settings_read_as_the_flags_did_and_keep_the_order_of_dates(dyncal, lab):
    status, by_flags, _ = dyncal("read", "1.csv", "2.csv", *FLAGS, "--save-config", "m.toml")
    assert status == 0
    assert dyncal("read", "1.csv", "2.csv", "--config", "m.toml")[1] == by_flags
    assert tomllib.loads((lab / "m.toml").read_text())["checks"] == {"QC.*": [4, 0.5]}
    assert table_of(dyncal("read", "4.csv", "--config", "m.toml")[1]).time[0] == "2024-03-02 10:00:00"
    assert table_of(dyncal("read", "1.csv", "--config", "m.toml", "--decimal", "comma")[1]).x[0] == 1.125


@pytest.mark.slow
def test_one_file_serves_every_command_and_an_update_needs_none(dyncal, lab):
    dyncal("read", "1.csv", *FLAGS, "--save-config", "m.toml")
    path = lab / "m.toml"
    path.write_text(
        f'curve = "linear"\nseed = 1\nsample = "Name"\n{path.read_text()}\n[forecast]\nx = [5]\nafter = "1h"\n'
    )
    status, out, err = dyncal("calibrate", "1.csv", "2.csv", "--config", path, "--save", "fit.nc")
    assert (status, "Seed 1." in err, "Of 2 checks, none failed" in err) == (0, True, True)
    assert table_of(out).estimate[1] == pytest.approx(30.5, abs=1)

    _, with_settings, err = dyncal("monitor", "fit.nc", "3.csv", "--config", path)
    assert "no reading of the check" not in err
    assert dyncal("monitor", "fit.nc", "3.csv")[1] == with_settings
    assert table_of(dyncal("monitor", "fit.nc", "--config", path)[1]).kind.tolist().count("check") == 2
    assert table_of(dyncal("update", "fit.nc", "3.csv")[1]).dilutions.tolist() == [1, 10, 1]
    assert table_of(dyncal("forecast", "fit.nc", "--config", path)[1]).x.tolist() == [5]
    assert "QC.1" in dyncal("validate", "1.csv", "2.csv", "--config", path, "--method", "static", "--no-static")[1]


def test_the_command_line_counts_most_and_then_the_commands_own_table(dyncal, lab):
    (lab / "m.toml").write_text(
        'method = "static"\nprob = 0.5\ndilution = false\n[calibrate]\nprob = 0.8\nlog-x = false'
    )
    assert "Intervals are 80%" in dyncal("calibrate", CASES / "dilution.csv", "--config", "m.toml")[2]
    assert "Intervals are 90%" in dyncal("calibrate", CASES / "dilution.csv", "--prob=0.9", "--config=m.toml")[2]
    assert "Intervals are 50%" in dyncal("batch", CASES / "dilution.csv", "--config", "m.toml", "--workers", "1")[2]


def test_a_path_in_the_settings_is_from_their_own_folder(dyncal, lab):
    (lab / "method").mkdir()
    (lab / "values.csv").write_text("label,x\nStd 1a,1\nStd 5a,5\n")
    dyncal(
        "read",
        "1.csv",
        "--standards",
        "values.csv",
        "--dilution",
        "none",
        "--missing=-200",
        "--save-config",
        "method/m.toml",
    )
    assert tomllib.loads((lab / "method/m.toml").read_text())["standards"] == "../values.csv"
    assert table_of(dyncal("read", "1.csv", "--config", "method/m.toml")[1]).x.count() == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("skip_frist = 1", '"skip_frist" is not an option of any command. Did you mean "skip_first"?'),
        ("[read]\ncurve = 'linear'", '"curve" is not an option of dyncal read'),
        ("in_order = 'yes'", "Give true or false"),
        ("x = ['a', 'b']", "Give one value"),
        ("[standards]\nS 1 = 1", "is not TOML"),
        ("[standards]\nS0.5 = 1", "Put quotes around a label"),
        ("skip_first = 'two'", "--skip-first"),
    ],
)
def test_bad_settings_are_refused_by_name(dyncal, lab, text, words):
    (lab / "m.toml").write_text(text)
    status, _, err = dyncal("read", "1.csv", "--config", "m.toml")
    assert status == 2
    assert words in err


def test_no_output_replaces_the_settings_and_saving_again_loses_nothing(dyncal, lab):
    path = lab / "m.toml"
    path.write_text('curve = "linear"\ny = "Peak #1"\n')
    assert dyncal("read", "1.csv", *FLAGS, "--config", path, "--out", path, "--force")[0] == 2
    assert dyncal("read", "1.csv", *FLAGS, "--save-config", path, "--force")[0] == 0
    settings = tomllib.loads(path.read_text())
    assert (settings["curve"], settings["dilution"], "y" in settings) == ("linear", "Dil", False)
    path.write_text('curve = "linear"  # as validated\n')
    assert "has comments, which would be lost" in dyncal("read", "1.csv", *FLAGS, "--save-config", path, "--force")[2]
    assert dyncal("read", "1.csv", "2.csv", *FLAGS, "--save-config", "2.csv", "--force")[0] == 2


@pytest.mark.parametrize(
    "flags", [("--x", "a", "--x", "b"), ("--x=a", "--x=b"), ("--sample", "a", "--y", "y", "--sample=b")]
)
def test_one_column_given_twice_is_refused(dyncal, flags):
    status, _, err = dyncal("read", CASES / "fractions.csv", *flags)
    assert (status, "is given twice" in err) == (2, True)


def test_a_warning_of_reading_is_said_once(dyncal, lab):
    shutil.copy(CASES / "dilution.csv", lab)
    for command in (["calibrate"], ["batch", "--workers=1"]):
        assert dyncal(*command, "dilution.csv", "--method", "static")[2].count("looks like a dilution") == 1


def test_a_batch_splits_blocks_and_says_their_notes_once(dyncal):
    _, out, err = dyncal("batch", CASES / "two_compounds.txt", "--method=static", "--curve=linear", "--workers=1")
    assert table_of(out).instrument.tolist() == ["caffeine", "theobromine"]
    assert err.count("Rows by sample type") == 1


def test_a_wide_table_may_have_no_unknowns(dyncal):
    assert len(table_of(dyncal("read", CASES / "wide_with_notes.csv", "--pattern", "pH{x}", "--y", "none")[1])) == 9
