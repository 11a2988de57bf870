"""What is saved comes back: over times, zones, labels, specs and methods. And the file is safe to share."""

import json
import subprocess
import sys
import warnings
from datetime import UTC, timedelta, timezone
from importlib.resources import files
from pathlib import Path
from zoneinfo import ZoneInfo

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import dyncal_pymc as dc
from dyncal_pymc.saving.file_format import restored_zone, saved_zone

from fixtures.processes import on_linux, run_python
from fixtures.records import warns

pytestmark = pytest.mark.slow

TABLE = dc.simulate(6, seed=1).table
PLACES = st.sampled_from(["Europe/Berlin", "America/Chicago", "Australia/Lord_Howe", "Asia/Kolkata", "CET", "UTC"])
OFFSETS = st.integers(-14 * 60, 14 * 60).map(lambda minutes: timedelta(minutes=minutes))
LABELS = st.sampled_from(["CEST", "CST", "CET", "UTC", "Europe/Berlin", "lab time"])
ZONES = st.one_of(
    PLACES.map(ZoneInfo),
    PLACES.map(tz.gettz),
    st.builds(timezone, OFFSETS),
    st.builds(timezone, OFFSETS, LABELS),
    st.builds(tz.tzoffset, st.none() | LABELS, OFFSETS),
    st.sampled_from([UTC, tz.UTC]),
)
METHODS = [
    {"method": "static"},
    {"method": "static", "window": "bracketing", "weights": {x: 1 + x for x in TABLE.x.dropna()}},
    {"method": "sir", "candidates": 200, "draws": 30},
    {"method": "nuts", "draws": 30, "tune": 50},
    {"method": "nuts", "draws": 30, "tune": 50, "smooth": False},
]
SPECS = [dc.Spec.paper(), dc.Spec.paper("linear"), dc.Spec.paper(branch="increasing")]


def dated(zone, unit="us"):
    """From winter into summer, on either side of the equator."""
    times = (pd.Timestamp("2024-01-15 12:00") + pd.to_timedelta(40 * TABLE.time - 40, unit="D")).dt.as_unit(unit)
    return times if zone is None else times.dt.tz_localize(UTC).dt.tz_convert(zone)


TIMES = st.one_of(
    st.builds(dated, st.none() | ZONES, st.sampled_from(["s", "ms", "us", "ns"])),
    st.sampled_from([1, 0.25, 10**9]).map(lambda step: step * TABLE.time),
)


def clock_faces(times):
    return [moment.isoformat() for moment in times]


@settings(max_examples=25, phases=[Phase.explicit, Phase.generate])
@given(TIMES, st.text(max_size=12), st.sampled_from(SPECS), st.sampled_from(METHODS))
@example(dated(tz.gettz("Europe/Paris")), "a", SPECS[0], METHODS[0])
@example(dated(timezone(timedelta(hours=1), "CET")), "\ud7ff\x00=", SPECS[0], METHODS[3])
@example(dated(timezone(timedelta(hours=-6), "CST")), "", SPECS[0], METHODS[2])
def test_a_fit_comes_back_whole(tmp_path_factory, times, label, spec, options):
    table = TABLE.assign(time=times, sample=np.where(TABLE.x.isna(), f"s{label}s", ""))
    fit = dc.calibrate(dc.read(table), spec, seed=1, **options)
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    fit.save(path)
    loaded = dc.load(path)
    # The zone comes back as Python's own, whichever library made it.
    assert_frame_equal(loaded.data.table.astype({"time": str}), fit.data.table.astype({"time": str}))
    assert_frame_equal(loaded.unknowns().drop(columns="time"), fit.unknowns().drop(columns="time"))
    assert list(map(str, loaded.unknowns().time)) == list(map(str, fit.unknowns().time))
    assert (loaded.spec, loaded.options, loaded.warnings) == (fit.spec, fit.options, fit.warnings)


def test_a_zone_with_no_name_comes_back_as_utc_with_a_warning():
    with files("tzdata").joinpath("zoneinfo", "America", "St_Johns").open("rb") as file:
        times = dated(ZoneInfo.from_file(file, key=""))
    with warns("unknown_zone"):
        assert restored_zone(json.loads(json.dumps(saved_zone(times.dt.tz)))) == UTC


def saved_as_text(zone, path):
    """A file of format 1 with this zone, and its times. Its record runs from winter time into summer time."""
    old = Path(__file__).parents[1] / "fixtures" / "saved_fits" / "format-1-static.nc"
    with xr.open_datatree(old, engine="h5netcdf") as tree:
        tree = tree.load()
    record = tree["dyncal"].to_dataset()
    about = json.loads(record.about.to_numpy().tobytes()) | {"time_zone": str(zone)}
    tree["dyncal"] = record.drop_vars("about").assign(about=("byte", np.frombuffer(json.dumps(about).encode(), "u1")))
    tree.to_netcdf(path, engine="h5netcdf")
    times = pd.Series(record.time.to_numpy(), record.place.to_numpy()).astype(about["time_type"])
    return times.dt.tz_localize(UTC).dt.tz_convert(zone)


@pytest.mark.parametrize(
    "zone",
    [
        tz.gettz("Europe/Paris"),
        tz.tzutc(),
        tz.tzoffset(None, -5400),
        tz.tzoffset("IST", 19800),
        timezone(timedelta(hours=2), "CEST"),
        timezone(-timedelta(hours=3, minutes=30)),
        ZoneInfo("Europe/Berlin"),
        ZoneInfo("EST"),
    ],
    ids=str,
)
def test_a_file_that_holds_only_the_zones_text_opens_with_that_zone(zone, tmp_path):
    times = saved_as_text(zone, tmp_path / "fit.nc")
    with warnings.catch_warnings(action="error", category=dc.CalibrationWarning):
        assert clock_faces(dc.load(tmp_path / "fit.nc").data.table.time) == clock_faces(times)


@pytest.mark.parametrize("zone", [timezone(timedelta(hours=8), "CST"), tz.tzlocal()], ids=str)
def test_where_that_text_is_ambiguous_the_moments_are_right_and_the_doubt_is_told(zone, tmp_path):
    times = saved_as_text(zone, tmp_path / "fit.nc")
    with warns("unknown_zone"):
        assert (dc.load(tmp_path / "fit.nc").data.table.time == times).all()


@pytest.fixture
def saved(tmp_path):
    dc.calibrate(dc.read(TABLE[TABLE.time < 6]), dc.Spec.paper(), draws=200, seed=1).save(tmp_path / "fit.nc")
    TABLE[TABLE.time == 6].to_csv(tmp_path / "rows.csv", index=False)
    return tmp_path / "fit.nc"


def update(path, status=0):
    rows = path.with_name("rows.csv")
    return run_python("-m", "dyncal_pymc", "update", path, rows, "--false-alarm", 1e-9, status=status).stderr


def test_a_file_that_another_process_has_locked_still_opens(saved):
    code = "import h5py, sys; held = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code, saved], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(OSError, match="lock"):
            h5py.File(saved, locking=True)
        assert len(dc.load(saved).unknowns()) == 5
        holder.communicate(b"\n")


@on_linux
def test_saving_with_no_room_is_a_clear_error_that_leaves_the_old_file(saved):
    before = saved.read_bytes()
    code = """if True:
        import resource, sys, dyncal_pymc as dc
        fit = dc.load(sys.argv[1])
        fit.idata
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        for path in (sys.argv[1], "/dev/full"):
            try:
                fit.save(path, overwrite=True)
            except dc.DataError as error:
                print(error)
    """
    assert run_python("-c", code, saved).stdout.count("Free some space") == 2
    assert saved.read_bytes() == before
    assert sorted(path.name for path in saved.parent.iterdir()) == ["fit.nc", "rows.csv"]


@on_linux
def test_an_update_keeps_the_files_permissions(saved):
    saved.chmod(0o664)
    update(saved)
    assert saved.stat().st_mode & 0o777 == 0o664 and len(dc.load(saved).unknowns()) == 6


@on_linux
def test_a_refusal_blames_the_file_that_is_in_the_way(saved):
    saved.chmod(0o444)
    said = update(saved, status=2)
    assert "read-only for you" in said and "folder" not in said
