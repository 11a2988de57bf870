import io

import pandas as pd
import pytest

from fixtures.instruments import LEVELS, record
from fixtures.records import CASES

STATIC = ["--curve", "linear", "--method", "static"]


@pytest.fixture
def two_levels(tmp_path):
    record(1, 9, x0=5.0, levels=LEVELS[:2]).to_csv(tmp_path / "runs.csv", index=False)
    return tmp_path / "runs.csv"


def own_rows(out):
    return pd.read_csv(io.StringIO(out)).query("estimator == 'static'")


def test_two_levels_are_validated_by_run_and_the_command_says_so(dyncal, two_levels):
    status, out, err = dyncal("validate", two_levels, *STATIC)
    assert (status, own_rows(out).n.tolist()) == (0, [7, 7])
    assert "Every other run was left out instead" in err


def test_a_mode_that_cannot_serve_names_one_that_can(dyncal, two_levels):
    status, out, err = dyncal("validate", two_levels, *STATIC, "--leave-out", "level")
    assert (status, out) == (2, "")
    assert 'leave_out="run" (--leave-out' in err


def test_checks_follow_the_hidden_levels_in_one_table(dyncal, two_levels):
    status, out, _ = dyncal("validate", two_levels, *STATIC, "--leave-out", "future", "--check", "u=5,0.1")
    rows = own_rows(out).fillna({"check": ""})
    assert (status, rows[["check", "level", "n"]].to_numpy().tolist()) == (0, [["", 0, 4], ["", 10, 4], ["u", 5, 9]])


def test_a_check_alone_hides_nothing_and_an_unknown_label_is_refused(dyncal, two_levels):
    _, out, err = dyncal("validate", two_levels, *STATIC, "--check", "u=5")
    assert own_rows(out).check.tolist() == ["u"]
    assert "intervals for check samples" in err
    assert 'labelled "QC"' in dyncal("validate", two_levels, *STATIC, "--check", "QC=5")[2]


def test_a_rival_with_no_interval_is_named_beside_the_ranking(dyncal):
    _, _, err = dyncal("validate", CASES / "three_levels.csv", *STATIC)
    assert any(line.split()[:2] == ["per", "run"] and line.endswith("no interval") for line in err.splitlines())
