"""Compiled code is kept between processes, is never stale, and is never taken from where others could change it."""

import os
import shutil
from pathlib import Path

import pytest

import dyncal_pymc as dc
from dyncal_pymc.backend.numba_kernels import KERNEL_FOLDER
from dyncal_pymc.standardising.problem import prepare

from fixtures.processes import make_read_only, on_linux, run_python

KERNEL = """
import numpy as np
from dyncal_pymc.statespace.predictive import _with_student_noise as kernel
print(round(kernel(np.zeros(1), np.zeros(1), np.ones(1), 1.0)[0], 3), len(kernel.stats.cache_hits))
"""
# The log of Cauchy's density at zero.
CAUCHY = "-1.145"


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "dyncal-pymc"


def test_a_kernel_is_kept_and_is_never_stale(root, tmp_path):
    package = Path(dc.__file__).parent
    copy = shutil.copytree(package, tmp_path / "site" / "dyncal_pymc", ignore=shutil.ignore_patterns("__pycache__"))

    def run():
        return run_python("-P", "-c", KERNEL, PYTHONPATH=copy.parent).stdout.split()

    assert [run(), run()] == [[CAUCHY, "0"], [CAUCHY, "1"]]
    # The change is in another file than the kernel's own, where numba would not see it.
    path = copy / "statespace" / "kalman_filter.py"
    path.write_text(path.read_text().replace("math.log(2 * math.pi)", "math.log(2 * math.pi) + 2"))
    assert run() == ["-2.145", "0"]


@on_linux
@pytest.mark.slow
def test_a_cache_made_under_any_umask_is_private_and_once_opened_is_compiled_around(root):
    code = f"import os; os.umask(0){KERNEL}"
    assert [run_python("-c", code).stdout.split()[-1] for _ in range(2)] == ["0", "1"]
    assert {path.stat().st_mode & 0o777 for path in [root, *root.iterdir()]} == {0o700}
    root.chmod(0o777)
    assert run_python("-c", code).stdout.split() == [CAUCHY, "0"]
    assert "not used, because other users" in run_python("-m", "dyncal_pymc", "cache").stdout


@on_linux
def test_a_kernel_runs_where_nothing_can_be_written(root):
    root.mkdir(0o700, parents=True)
    make_read_only(root)
    assert run_python("-c", KERNEL).stdout.split() == [CAUCHY, "0"]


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


def test_the_command_shows_and_clears_every_versions_kernels_and_nothing_else(root, dyncal):
    for name, size in {"kernels_1": 3_000_000, "kernels_2": 2_000_000}.items():
        (root / name).mkdir(parents=True)
        (root / name / "kernel.1.nbc").write_bytes(bytes(size))
    (root / "notes.txt").touch()
    status, out, _ = dyncal("cache")
    assert status == 0 and "Kernels: 2 files, 5 MB" in out
    assert dyncal("cache", "clear") == (0, "", "Removed 2 files, 5 MB. The next fit compiles again.\n")
    assert [path.name for path in root.iterdir()] == ["notes.txt"]
    assert dyncal("cache", "empty")[0] == dyncal("cache", "--curve", "linear")[0] == 2


@pytest.mark.slow
def test_after_warming_a_new_record_in_a_new_process_compiles_no_kernel_and_no_model():
    run_python("-m", "dyncal_pymc", "cache", "warm", "--model", "paper", "--curve", "quadratic")
    code = """if True:
        import dyncal_pymc as dc
        from numba.core import event
        with event.install_recorder("numba:run_pass") as passes:
            for name in ("cadmium", "drifting"):
                dc.calibrate(dc.example(name), dc.Spec.paper()).unknowns()
        print(*{each.data["qualname"] for _, each in passes.buffer if each.data["module"].startswith("dyncal")})
    """
    assert run_python("-c", code).stdout.split() == ["_copy_point"]


@pytest.mark.slow
def test_a_kept_graph_gives_the_same_draws_is_not_built_again_and_holds_no_reading(root):
    code = """if True:
        import dyncal_pymc as dc
        from dyncal_pymc.inference import samplers
        build, built = samplers._built, []
        samplers._built = lambda target: built.append(target) or build(target)
        fit = dc.calibrate(dc.read(dc.simulate(5, seed=2).table.iloc[1:]), dc.Spec.paper(), draws=50, seed=1)
        print(len(built), fit.unknowns().estimate.sum())
    """
    # Only the graphs begin empty, which spares compiling the kernels again.
    dc.calibrate(data := dc.read(dc.simulate(5, seed=2).table.iloc[1:]), dc.Spec.paper(), draws=50).unknowns()
    shutil.copytree(KERNEL_FOLDER, root / KERNEL_FOLDER.name, ignore=shutil.ignore_patterns("dyncal_pymc", "*.tmp.*"))
    first, second = (run_python("-c", code).stdout.split() for _ in range(2))
    assert (first[0], second[0], first[1]) == ("1", "0", second[1])
    [kept] = root.rglob("output.pkl")
    assert prepare(data, dc.Spec.paper()).state_space.y[:1].tobytes() not in kept.read_bytes()
