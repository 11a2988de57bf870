"""A cache that another user can write to is not loaded."""

import grp
import os
import pwd
from types import SimpleNamespace

import pytest

from dyncal_pymc.backend.disk_cache import distrust, why_not_kept

from fixtures.processes import on_linux, run_python

pytestmark = on_linux
as_root = pytest.mark.skipif(os.name == "nt" or os.geteuid() != 0, reason="Only root can give a file away.")

PYTENSOR = """
import {}
from dyncal_pymc.backend.pytensor_settings import using_pytensor
with using_pytensor(), using_pytensor():
    print(pytensor.config.base_compiledir, pytensor.config.numba__cache)
"""


def can_write(folder):
    return not why_not_kept(folder)


@pytest.fixture
def kept(tmp_path):
    folder = tmp_path / "above" / "numba" / "kernels"
    assert can_write(folder)
    return folder


@pytest.mark.parametrize("height", range(3))
@pytest.mark.parametrize("change", ["mode", pytest.param("group", marks=as_root), pytest.param("owner", marks=as_root)])
def test_a_folder_is_not_used_if_others_can_change_it_or_one_above_it(kept, height, change):
    place = [kept, *kept.parents][height]
    if change == "owner":
        os.chown(place, 4321, -1)
    else:
        place.chmod(0o702 if change == "mode" else 0o720)
    assert str(place) in why_not_kept(kept)


def test_a_sticky_folder_may_lie_above_the_cache_but_may_not_be_it(kept):
    kept.parent.chmod(0o1777)
    assert can_write(kept)
    kept.chmod(0o1777)
    assert not can_write(kept)


def test_a_link_is_judged_by_every_folder_that_it_leads_through(tmp_path):
    (tmp_path / "ours").mkdir(0o700)
    (tmp_path / "between").mkdir(0o700)
    (tmp_path / "between" / "second").symlink_to("../ours")
    (tmp_path / "first").symlink_to("between/second")
    (tmp_path / "loop").symlink_to("loop")
    assert can_write(tmp_path / "first")
    (tmp_path / "between").chmod(0o777)
    assert "between" in distrust(tmp_path / "first")
    assert not can_write(tmp_path / "first") and not can_write(tmp_path / "loop")


@pytest.mark.parametrize(
    ("name", "members", "is_safe"), [("ann", [], True), ("ann", ["bo"], False), ("lab", [], False)]
)
def test_a_group_may_write_only_if_it_is_the_users_own(tmp_path, monkeypatch, name, members, is_safe):
    monkeypatch.setattr(pwd, "getpwuid", lambda _: SimpleNamespace(pw_name="ann", pw_gid=1000))
    monkeypatch.setattr(grp, "getgrgid", lambda _: SimpleNamespace(gr_name=name, gr_gid=1000, gr_mem=members))
    (folder := tmp_path / "cache").mkdir()
    folder.chmod(0o775)
    assert can_write(folder) == is_safe


def test_pytensors_folder_is_private_and_is_not_used_once_it_is_open(tmp_path):
    def run(modules):
        code = f"import os; os.umask(0){PYTENSOR.format(modules)}"
        done = run_python("-c", code, HOME=tmp_path, PYTENSOR_FLAGS=None, PYTENSORRC=None)
        folder, uses_cache = done.stdout.split()
        return folder == str(tmp_path / ".pytensor"), uses_cache == "True", done.stderr.count("is not used")

    assert run("dyncal_pymc, pytensor.link.numba.cache") == (True, True, 0)
    # Others can now reach the folders that PyTensor made within it.
    (tmp_path / ".pytensor").chmod(0o755)
    assert run("dyncal_pymc, pytensor") == (False, True, 1)
    assert run("pytensor, dyncal_pymc") == (True, False, 1)
