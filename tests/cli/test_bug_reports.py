import subprocess
import sys

import numba
import pytest

import dyncal_pymc as dc

from fixtures.processes import on_linux


@pytest.mark.parametrize("error", [EOFError("Ran out of input"), RuntimeError("Ran out of input\x1b[2J")])
def test_an_unexpected_error_says_what_it_was(dyncal, monkeypatch, error):
    def broken(*arguments, **options):
        raise error

    monkeypatch.setattr(dc, "example", broken, raising=False)
    status, _, said = dyncal("demo")
    assert status == 70 and f"{type(error).__name__}: Ran out of input" in said and "--version --verbose" in said
    assert "Aborted" not in said and "Traceback" not in said
    _, _, in_full = dyncal("--verbose", "demo")
    assert "Traceback" in in_full and "in broken" in in_full and "\x1b" not in said + in_full


@pytest.mark.parametrize("flags", [["--version", "--verbose"], ["--verbose", "--version"]])
def test_the_verbose_version_has_the_libraries_and_our_settings_and_no_other(dyncal, monkeypatch, flags):
    monkeypatch.setenv("DYNCAL_THREADS", "1")
    monkeypatch.setenv("LAB_PASSWORD", "secret")
    status, out, _ = dyncal(*flags)
    assert status == 0 and out.startswith(dyncal("--version")[1])
    assert {f"numba: {numba.__version__}", "DYNCAL_THREADS: 1"} <= set(out.splitlines())
    assert "Cache: " in out and "secret" not in out


@on_linux
def test_output_to_a_full_disk_is_one_message(tmp_path):
    dc.example("cadmium").table.to_csv(tmp_path / "runs.csv", index=False)
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = [sys.executable, "-m", "dyncal_pymc", "read", tmp_path / "runs.csv"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and done.stderr.endswith("Make room, or send it elsewhere.\n")
