"""No file is replaced unless that is asked for, and no input ever is."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import dyncal_pymc as dc
from dyncal_pymc.cli import COMMANDS

STATIC = "--method static --curve linear"
STUDY = "study --method static --standards 4 --noise-var 1e-4 --drift-var 1e-4 --runs 5 --replicates 2 --workers 1"
TABLE = dc.simulate(6, seed=1).table
OLD = b"# another day's work\n"


def static_fit(source):
    return dc.calibrate(dc.read(source), dc.Spec("linear"), "static")


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE[TABLE.time < 6].to_csv("runs.csv", index=False)
    TABLE[TABLE.time == 6].to_csv("tonight.csv", index=False)
    Path("spiked.csv").write_text("x,y\n0,2\n1,3.1\n2,3.9\n3,5\n")
    static_fit("runs.csv").save("fit.nc")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.suffix != ".lock"}


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (f"calibrate runs.csv {STATIC} --out old.xlsx", "old.xlsx"),
        (f"calibrate runs.csv {STATIC} --out new.csv --save old.nc", "old.nc"),
        (f"calibrate runs.csv {STATIC} --residuals old.csv", "old.csv"),
        (f"calibrate runs.csv {STATIC} --report old.html", "old.html"),
        (f"batch runs.csv {STATIC} --workers 1 --out new.csv --save .", "runs.nc"),
        ("addition spiked.csv --method static --plot old.png", "old.png"),
        ("report fit.nc", "report.html"),
        ("update fit.nc tonight.csv --refit --out old.csv", "old.csv"),
        (f"{STUDY} --out old.nc", "old.nc"),
    ],
)
@pytest.mark.slow
def test_a_file_that_exists_stops_the_command_before_it_changes_anything_unless_forced(dyncal, words, name):
    Path(name).write_bytes(OLD)
    before = contents()
    status, out, err = dyncal(*words.split())
    assert (status, out, len(err.splitlines()), contents()) == (2, "", 1, before)
    assert name in err and "--force" in err
    assert dyncal(*words.split(), "--force")[0] == 0
    assert Path(name).read_bytes() != OLD


def test_settings_are_saved_over_others_only_if_forced(dyncal):
    Path("m.toml").write_text(old := 'y = "Area"\n')
    assert (dyncal("read", "runs.csv", "--save-config", "m.toml")[0], Path("m.toml").read_text()) == (2, old)


@pytest.mark.parametrize("command", [command.__name__ for section in COMMANDS.values() for command in section])
def test_a_command_has_force_if_it_has_an_output(dyncal, command):
    text = dyncal(command, "--help")[1]
    assert ("│ --force " in text) == ("│ --out " in text)


@pytest.mark.parametrize("name", ["runs.csv", "values.csv", "m.toml"])
@pytest.mark.parametrize("flag", ["--out", "--save-config"])
@pytest.mark.parametrize("link", [os.link, os.symlink, None])
def test_force_replaces_no_input_under_any_name(dyncal, tmp_path, name, flag, link):
    Path("values.csv").write_text("label,x\nA,1\n")
    Path("m.toml").write_text('standards = "values.csv"\n')
    alias = "alias.csv" if link else f"../{tmp_path.name}/{name}"
    if link:
        link(name, alias)
    before = contents()
    status, _, err = dyncal("read", "runs.csv", "--config", "m.toml", flag, alias, "--force")
    assert (status, "also the input" in err, contents()) == (2, True, before)


def test_an_update_renews_its_own_fit_unforced_and_no_output_can_take_its_place(dyncal):
    assert dyncal("update", "fit.nc", "tonight.csv", "--refit", "--out", "fit.nc", "--force")[0] == 2
    assert dyncal("update", "fit.nc", "tonight.csv", "--refit", "--out", "new.csv")[0] == 0
    assert len(dc.load("fit.nc").unknowns()) == 6


@pytest.mark.parametrize("text", ["force = true", "[read]\nforce = true"])
def test_settings_cannot_switch_on_force(dyncal, text):
    Path("m.toml").write_text(text)
    before = contents()
    status, _, err = dyncal("read", "runs.csv", "--config", "m.toml", "--out", "tonight.csv")
    assert (status, "on the command line" in err, contents()) == (2, True, before)


@pytest.mark.parametrize("has_hard_links", [True, False])
def test_a_file_that_appears_at_the_last_moment_is_not_replaced(dyncal, monkeypatch, has_hard_links):
    def refuse(*_):
        raise PermissionError

    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    assert dyncal("read", "runs.csv", "--out", "first.csv")[0] == 0
    assert len(pd.read_csv("first.csv")) == 30
    before = contents()
    monkeypatch.setattr(os, "fsync", lambda _: Path("late.csv").write_bytes(OLD))
    status, _, err = dyncal("update", "fit.nc", "tonight.csv", "--refit", "--out", "late.csv")
    assert (status, "--force" in err, contents()) == (2, True, before | {"late.csv": OLD})


def test_a_device_needs_no_force_and_standard_output_is_added_to(dyncal):
    assert dyncal("read", "runs.csv", "--out", os.devnull)[0] == 0
    table = dyncal("read", "runs.csv")[1].encode()
    command = [sys.executable, "-m", "dyncal_pymc", "read", "runs.csv", "--out", "/dev/stdout"]
    assert subprocess.check_output(command) == table
    Path("log").write_bytes(OLD)
    with Path("log").open("ab") as log:
        subprocess.run(command, stdout=log, check=True)
    assert Path("log").read_bytes() == OLD + table


def test_a_studys_table_cannot_replace_its_checkpoint(dyncal):
    assert dyncal(*STUDY.split(), "--out", "a.csv", "--checkpoint", "a.csv", "--force")[0] == 2
    assert not Path("a.csv").exists()


@pytest.mark.parametrize("method", ["export", "save", "report"])
def test_a_method_replaces_a_file_only_on_request(method):
    write = getattr(static_fit("runs.csv"), method)
    Path("old").write_bytes(OLD)
    with pytest.raises(dc.DataError, match="overwrite=True"):
        write("old")
    assert Path("old").read_bytes() == OLD
    write("old", overwrite=True)
    assert Path("old").read_bytes() != OLD


def test_only_saving_replaces_the_file_that_a_fit_was_loaded_from():
    updated = dc.load("fit.nc").update("tonight.csv", refit=True)
    for write in (updated.export, updated.report):
        with pytest.raises(dc.DataError, match="also the input"):
            write("fit.nc", overwrite=True)
    updated.save("fit.nc", overwrite=True)
    assert len(dc.load("fit.nc").unknowns()) == 6


@pytest.mark.parametrize("method", ["export", "save", "report"])
@pytest.mark.parametrize("name", ["runs.csv", "tonight.csv", "values.csv"])
def test_no_method_replaces_a_file_that_the_fit_was_read_from(tmp_path, monkeypatch, method, name):
    Path("values.csv").write_text("label,x\nunknown,40\n")
    with Path("runs.csv").open("rb") as file:
        fit = dc.calibrate(dc.read(file, standards="values.csv"), dc.Spec("linear"), "static")
    fit.update("tonight.csv", refit=True).save("both.nc")
    os.link(name, "alias")
    before = Path(name).read_bytes()
    monkeypatch.chdir(tmp_path.parent)
    for path in (tmp_path / name, tmp_path / "alias"):
        with pytest.raises(dc.DataError, match="also the input"):
            getattr(dc.load(tmp_path / "both.nc"), method)(path, overwrite=True)
    assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize("words", ["report fit.nc", "update fit.nc tonight.csv --refit"])
def test_force_does_not_replace_the_readings_of_a_saved_fit(dyncal, words):
    before = contents()
    status, _, err = dyncal(*words.split(), "--out", "runs.csv", "--force")
    assert (status, "also the input" in err, contents()) == (2, True, before)


def test_a_batch_is_refused_before_it_fits_anything(dyncal, monkeypatch):
    monkeypatch.setattr("dyncal_pymc.studies.batch.run_tasks", None)
    Path("runs.nc").write_bytes(OLD)
    assert dyncal("batch", "runs.csv", *STATIC.split(), "--save", ".")[0] == 2


def test_an_input_is_known_after_it_has_grown_or_moved_and_a_copy_is_no_input():
    fit = static_fit(["runs.csv", "tonight.csv"])
    Path("copy.csv").write_bytes(Path("runs.csv").read_bytes())
    Path("tonight.csv").rename("moved.csv")
    with Path("runs.csv").open("a") as file:
        file.write("7,,0.5,unknown\n")
    for name in ("runs.csv", "moved.csv"):
        with pytest.raises(dc.DataError, match="also the input"):
            fit.export(name, overwrite=True)
    fit.export("copy.csv", overwrite=True)
    assert "estimate" in pd.read_csv("copy.csv")
