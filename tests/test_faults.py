"""Writes that are killed, denied or cut short lose no saved result, and the next run works."""

import json
import signal
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc

from fixtures.processes import on_linux, run_python

pytestmark = [on_linux, pytest.mark.slow]

SCRIPT = Path(__file__).parent / "fixtures" / "faulty_writes.py"
SEED = 15
BRIEFLY = ["--model", "paper", "--draws", 200, "--chains", 2, "--seed", 1, "--no-progress"]
TABLE = dc.simulate(12, seed=3).table


def results(path):
    return dc.load(path).unknowns()


@pytest.mark.parametrize("command", ["calibrate", "update"])
def test_whichever_write_fails_the_fit_is_the_old_or_the_new_and_the_command_works_next_time(command, tmp_path, dyncal):
    folder = tmp_path / "work"
    folder.mkdir()
    rows = tmp_path / "rows.csv"
    TABLE[TABLE.time > (11 if command == "update" else 0)].to_csv(rows, index=False)
    dc.calibrate(dc.read(TABLE[TABLE.time <= 11]), dc.Spec.paper(), draws=200, chains=2, seed=1).save(folder / "fit.nc")
    old = results(folder / "fit.nc")

    def arguments(place):
        out = ["--out", place / "results.csv", "--force"]
        if command == "update":
            return ["update", place / "fit.nc", rows, *out, "--false-alarm", 1e-9]
        return ["calibrate", rows, "--save", place / "fit.nc", *out, *BRIEFLY]

    done = run_python(SCRIPT, folder, SEED, "each", *arguments(folder), DYNCAL_THREADS=1)
    outcomes = pd.DataFrame(json.loads(done.stdout.splitlines()[-1]))
    new = results(folder / "fit.nc")
    new_table = (folder / "results.csv").read_text()
    assert len(new) == len(old) + 1 and len(outcomes) >= 30
    assert set(outcomes.status) == {0, 2, -signal.SIGKILL, -signal.SIGXFSZ}
    assert "Traceback" not in done.stderr and "unexpected" not in done.stderr

    for status, left in zip(outcomes.status, map(Path, outcomes.left), strict=True):
        found = results(left / "fit.nc")
        assert_frame_equal(found, new if status == 0 or len(found) > len(old) else old)
        if status == 0 or (left / "results.csv").exists():
            assert (left / "results.csv").read_text() == new_table
        assert dyncal(*arguments(left))[0] == 0
        assert_frame_equal(results(left / "fit.nc"), new)
