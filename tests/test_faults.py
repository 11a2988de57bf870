"""Writes that are killed, denied or cut short lose no saved result, and the next run works."""

import io
import json
import random
import signal
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc

from fixtures.processes import make_read_only, on_linux, run_python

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


def test_a_fit_survives_whatever_befalls_the_caches(tmp_path):
    """One test, since each step needs the caches as the last one left them, and filling them is slow."""
    home = tmp_path / "home"
    home.mkdir()
    TABLE.to_csv(tmp_path / "rows.csv", index=False)
    command = ["calibrate", tmp_path / "rows.csv", *BRIEFLY]
    moved = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTENSOR_FLAGS", "PYTENSORRC"])
    environment = moved | {"HOME": home, "DYNCAL_THREADS": 1}
    expected = dc.calibrate(dc.read(TABLE), dc.Spec.paper(), draws=200, chains=2, seed=1).unknowns()

    def fit(*runner):
        done = run_python(*runner, *command, **environment)
        found = pd.read_csv(io.StringIO(done.stdout))
        assert ((found.estimate - expected.estimate).abs() < 0.5 * expected.sd).all()
        assert "fast sampler" not in done.stderr and "Traceback" not in done.stderr
        return done.stderr

    counting = """if True:
        import atexit, sys
        from numba.core import event
        from dyncal_pymc.cli import main
        with event.install_recorder("numba:run_pass") as passes:
            atexit.register(lambda: print(f"{len(passes.buffer)} passes", file=sys.stderr))
            main(sys.argv[1:])
    """
    assert fit(SCRIPT, home, SEED, "all").count("is slower. Set NUMBA_CACHE_DIR") >= 1
    run_python(SCRIPT, home, SEED, "kill", *command, status=-signal.SIGXFSZ, **environment)
    assert "slower" not in fit("-m", "dyncal_pymc")

    rng = random.Random(SEED)
    files = [path for path in home.rglob("*") if path.is_file()]
    assert any(".pytensor" in path.parts for path in files) and any("dyncal-pymc" in path.parts for path in files)
    for path in files:
        content = path.read_bytes()
        path.write_bytes(content[: rng.randrange(len(content) + 1) // 2])
    assert "\n0 passes" not in fit("-c", counting)

    make_read_only(home)
    said = fit("-c", counting)
    assert "\n0 passes" in said and "slower" not in said
