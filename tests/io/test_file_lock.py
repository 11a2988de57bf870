import os
import time
from concurrent.futures import ThreadPoolExecutor

from dyncal_pymc.io.writing import locked

from fixtures.processes import on_linux


def test_holders_take_turns(tmp_path):
    counter = tmp_path / "count"
    counter.write_text("0")
    waits = []

    def add_one(_):
        with locked(counter, lambda: waits.append(1)):
            count = int(counter.read_text())
            time.sleep(0.001)
            counter.write_text(str(count + 1))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add_one, range(200)))
    assert counter.read_text() == "200" and waits


@on_linux
def test_the_lock_file_is_open_to_colleagues_whatever_the_umask(tmp_path):
    usual = os.umask(0o077)
    try:
        with locked(tmp_path / "fit.nc", print):
            assert (tmp_path / ".fit.nc.lock").stat().st_mode & 0o777 == 0o666
    finally:
        os.umask(usual)
