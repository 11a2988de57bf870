"""The command as a process: pipes and interrupts."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import dyncal_pymc as dc

DYNCAL = [sys.executable, "-m", "dyncal_pymc"]


def test_standard_input_is_read_and_the_file_behind_it_is_not_overwritten(tmp_path):
    (path := tmp_path / "in.csv").write_text(text := "conc;area\n0;0,5\n")
    done = subprocess.run([*DYNCAL, "read", "-"], input=text.encode("utf-16"), capture_output=True, check=True)
    assert done.stdout == b"time,x,y,sample\n1,0.0,0.5,\n"
    with path.open() as file:
        done = subprocess.run([*DYNCAL, "read", "-", "--out", path, "--force"], stdin=file, capture_output=True)
    assert (done.returncode, path.read_text()) == (2, text)


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("It never happened.")


@pytest.mark.parametrize("command", ["read", "calibrate", "study"])
@pytest.mark.slow
def test_an_interrupt_leaves_no_partial_file_and_no_process(tmp_path, command):
    dc.simulate(30_000, seed=1).table.to_csv(tmp_path / "in.csv", index=False)
    flags, started = {
        "read": ("in.csv --out out.xlsx", lambda: "runs of" in (tmp_path / "log").read_text()),
        "calibrate": ("in.csv --model paper --draws 100000 --out out.csv", lambda: process.cpu_times().user > 6),
        "study": ("--method static --workers 2", lambda: sum(c.cpu_times().user > 1 for c in process.children()) > 1),
    }[command]
    with (tmp_path / "log").open("w") as log:
        process = psutil.Popen(
            [*DYNCAL, command, *flags.split()],
            cwd=tmp_path,
            stderr=log,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
    wait_for(started)
    children = process.children(recursive=True)
    os.kill(process.pid, signal.SIGINT)
    assert process.wait(60) == 130
    wait_for(lambda: not [c for c in psutil.wait_procs(children, 0)[1] if c.status() != psutil.STATUS_ZOMBIE])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "log"]
    assert "Traceback" not in (tmp_path / "log").read_text()
