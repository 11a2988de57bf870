import os
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dyncal_pymc.backend import disk_cache
from dyncal_pymc.backend.disk_cache import DAY, entry, keep, prune, recall

from fixtures.processes import make_read_only, on_linux, run_python

KERNEL = """
from dyncal_pymc.backend.numba_kernels import kernel

@kernel
def square(x):
    return x * x

print(square(3), square(0.5), len(square.stats.cache_hits))
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path / "dyncal-pymc"


@given(st.binary(min_size=1, max_size=200), st.data())
def test_an_entry_that_is_cut_or_changed_anywhere_counts_as_missing(tmp_path_factory, content, data):
    path = tmp_path_factory.mktemp("cache") / "entry"
    keep(path, content)
    assert recall(path) == content
    stored = bytearray(path.read_bytes())
    place = data.draw(st.integers(0, len(stored) - 1))
    path.write_bytes(stored[:place])
    assert recall(path) is None
    stored[place] ^= 1
    path.write_bytes(stored)
    assert recall(path) is None


def test_environments_with_different_numba_keep_their_own_entries(root, monkeypatch):
    keep(entry("model", 1), b"ours")
    with monkeypatch.context() as other:
        other.setattr(disk_cache, "version", lambda name: "0.1")
        other.setattr(disk_cache, "_environment", disk_cache._environment.__wrapped__)
        assert recall(entry("model", 1)) is None
        keep(entry("model", 1), b"theirs")
    assert recall(entry("model", 1)) == b"ours"


def test_pruning_takes_what_is_long_unused_and_then_the_least_recently_used(root):
    ages = {"today": 0, "last week": 7, "last month": 30, "last year": 365, "old but just read": 365}
    for name, days in ages.items():
        keep(entry(name), bytes(968))
        os.utime(entry(name), (0, time.time() - days * DAY))
    recall(entry("old but just read"))

    def left():
        return {name for name in ages if entry(name).exists()}

    prune(root)
    assert left() == set(ages) - {"last year"}
    prune(root, most_bytes=3500)
    assert left() == {"today", "last week", "old but just read"}


def test_a_damaged_kernel_is_compiled_again_and_kept_again(root):
    assert run_python("-c", KERNEL).stdout.split() == ["9", "0.25", "0"]
    for path in root.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert [run_python("-c", KERNEL).stdout.split() for _ in range(2)] == [["9", "0.25", "0"], ["9", "0.25", "2"]]


@on_linux
def test_a_read_only_cache_is_used_and_what_it_lacks_is_said_once_to_be_slower(root):
    run_python("-c", KERNEL)
    make_read_only(root)
    done = run_python("-c", KERNEL)
    assert (done.stdout.split(), done.stderr) == (["9", "0.25", "2"], "")
    done = run_python("-c", KERNEL.replace("square", "other"))
    assert done.stdout.split() == ["9", "0.25", "0"] and done.stderr.count("is slower") == 1


def test_a_kernel_runs_if_numba_has_changed_how_it_keeps_code(root):
    done = run_python("-c", f"from numba.core.compiler import CompileResult as C; del C._reduce, C._rebuild\n{KERNEL}")
    assert done.stdout.split() == ["9", "0.25", "0"] and "this version of numba" in done.stderr


@on_linux
@pytest.mark.parametrize("has_run_before", [False, True])
def test_pytensor_can_be_imported_in_a_read_only_home(tmp_path, has_run_before):
    environment = {"HOME": tmp_path, "PYTENSOR_FLAGS": None, "PYTENSORRC": None}
    code = "import dyncal_pymc, pytensor.link.numba.dispatch; print(pytensor.config.compiledir)"
    if has_run_before:
        assert run_python("-c", code, **environment).stdout.startswith(str(tmp_path))
    make_read_only(tmp_path)
    folder = run_python("-c", code, **environment).stdout.strip()
    assert not folder.startswith(str(tmp_path)) and not os.path.lexists(folder)


def test_the_command_shows_and_clears_every_environments_entries_and_nothing_else(root, dyncal):
    keep(entry("model"), bytes(3_000_000))
    keep(root / "python-3.0_numba-0.1" / entry("model").name, bytes(2_000_000))
    (root / "notes.txt").touch()
    status, out, _ = dyncal("cache")
    assert status == 0 and "This environment: 1 file, 3 MB" in out and "All environments: 2 files, 5 MB" in out
    assert dyncal("cache", "clear") == (0, "", "Removed 2 files, 5 MB. The next fit compiles again.\n")
    assert [path.name for path in root.iterdir()] == ["notes.txt"]
    assert dyncal("cache", "empty")[0] == dyncal("cache", "--curve", "linear")[0] == 2


@pytest.mark.slow
def test_after_warming_a_fit_compiles_nothing(root):
    run_python("-m", "dyncal_pymc", "cache", "warm", "--model", "paper", "--curve", "quadratic")
    code = """if True:
        import dyncal_pymc as dc
        from numba.core import event
        with event.install_recorder("numba:run_pass") as passes:
            for name in ("cadmium", "drifting"):
                dc.calibrate(dc.example(name), dc.Spec.paper()).unknowns()
        print(len(passes.buffer))
    """
    assert run_python("-c", code).stdout.strip() == "0"
