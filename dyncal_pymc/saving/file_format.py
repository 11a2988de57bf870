"""The layout of a saved fit, and the parts of it that ``writing``, ``restoring`` and ``migration`` all handle.

A file holds outcomes, so that loading decides nothing again. docs/guides/saving.md lists its groups.

Every release must load the files of all earlier ones, so a change here needs a new ``FORMAT`` and a migration.
"""

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, fields, replace
from datetime import UTC, timedelta, timezone, tzinfo
from threading import Lock
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.censoring import censored_sides
from dyncal_pymc.data.reading_record import ReadingRecord
from dyncal_pymc.data.simulation import SimulatedData
from dyncal_pymc.data.table import COLUMNS, Data, Decisions, rows_of
from dyncal_pymc.errors import DataError, listed, quoted
from dyncal_pymc.findings import Finding, caution, raise_warnings
from dyncal_pymc.model.record.clipping import Limits
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.model.scaling import Scale, Units
from dyncal_pymc.model.spec import Spec, UnsavedPrior
from dyncal_pymc.saving.compact import unpacked_unknowns
from dyncal_pymc.screening.screen import USED
from dyncal_pymc.statespace.walk_series import WalkPrior

FORMAT = 4
# The attribute that holds the format's number, and marks the file as a saved fit.
MARK = "dyncal_format"
# The attribute of a compact file, which says what it leaves out.
COMPACT_MARK = "dyncal_left_out"
# These are kept in the JSON, which holds any text. netCDF does not.
TEXT_COLUMNS = ("sample", "run", "instrument")
# The run of a row that is an unknown, has no response, or is held out.
NO_RUN = -1

# xarray imports its optional libraries as it first needs them, which two threads must not do at once.
ONE_AT_A_TIME = Lock()

# The file's JSON, or a part of it.
type About = dict[str, Any]


def stored_names(columns: Iterable[str]) -> dict[str, str]:
    """Return the name of each column in the file. A covariate's own name may be any text, so it is numbered."""
    return {name: name if name in COLUMNS else f"covariate_{place}" for place, name in enumerate(columns)}


def check_unsaved_priors(spec: Spec) -> list[Finding]:
    """Return what the user is told, on saving and on loading, if the spec has priors of their own."""
    text = (
        f"Your own priors are code, which a saved fit cannot hold. This affects {listed(list(spec.priors), 20)}. The "
        "file keeps every result, but to fit or build its model again, give a Spec with those priors."
    )
    return [Finding("unsaved_priors", text)] if spec.priors else []


def findings_of(saved: Iterable[About]) -> list[Finding]:
    return [replace(Finding(**each), rows=tuple(each.get("rows", ()))) for each in saved]


# The JSON and the groups of arrays.


def for_json(value: object) -> object:
    """Return a plain value in the place of one that JSON has no type for."""
    if isinstance(value, pd.Timedelta | pd.Timestamp):
        return value.isoformat()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, WalkPrior):
        return asdict(value)
    raise TypeError(f"{type(value).__name__} cannot be saved")


def about_array(about: About) -> tuple[str, np.ndarray]:
    """Return the JSON as a variable of the group ``dyncal``."""
    return "byte", np.frombuffer(json.dumps(about, default=for_json).encode(), dtype=np.uint8)


def about_of(tree: xr.DataTree) -> About:
    """Return the file's JSON."""
    return dict(json.loads(tree["dyncal/about"].to_numpy().tobytes()))


def arrays_of(tree: xr.DataTree, group: str) -> dict[str, np.ndarray]:
    """Return a group's arrays, or none if the file lacks it."""
    if f"/{group}" not in tree.groups:
        return {}
    return {str(name): np.ascontiguousarray(values.to_numpy()) for name, values in tree[group].data_vars.items()}


# The spec and its constants.


def spec_json(spec: Spec) -> str:
    """Return every field, with the names of any priors of the user's."""
    stated = {field.name: getattr(spec, field.name) for field in fields(spec)}
    return json.dumps(stated | {"priors": list(spec.priors)}, default=for_json)


def spec_of(tree: xr.DataTree) -> Spec:
    """Return the file's spec. A part that it does not name is off."""
    stated = json.loads(tree.attrs["dyncal_spec"])
    stated["priors"] = {name: UnsavedPrior(name) for name in stated["priors"]}
    return _spec_class(tree.attrs.get("dyncal_spec_class")).paper(**stated)


def _spec_class(name: str | None) -> type[Spec]:
    """``Spec``, or the subclass with components of its own that made the fit. A file never makes us import anything."""
    if name is None:
        return Spec
    candidates = [Spec]
    for candidate in candidates:
        candidates += candidate.__subclasses__()
    matches = [candidate for candidate in candidates if candidate.__name__ == name]
    if not matches:
        raise DataError(
            f"This fit was made with {quoted(name)}, a Spec with components of its own. Import or define that class, "
            "and load it again."
        )
    return matches[-1]


def constants_of(saved: About) -> PriorConstants:
    """Return an instrument's constants, whose arrays and tuples JSON has made into lists."""
    restored = {name: saved[name] for name in PriorConstants._fields if name in saved}
    restored["signal"] = np.array(saved["signal"])
    restored["parts"] = np.array(saved["parts"])
    restored["walk"] = WalkPrior(**{name: np.array(values) for name, values in saved["walk"].items()})
    restored["units"] = Units(*(Scale(*scale) for scale in saved["units"]))
    restored["logistic"] = saved["logistic"] and tuple(saved["logistic"])
    restored["limits"] = Limits(*saved["limits"])
    return PriorConstants(**restored)


# The record, and what became of each reading.


def saved_zone(zone: tzinfo | None) -> About | None:
    """Return a zone as a ``place`` in the IANA database, or else as an offset in ``seconds``. Times are kept in UTC."""
    if zone is None:
        return None
    if (offset := zone.utcoffset(None)) is not None and not getattr(zone, "key", None):
        return {"seconds": offset.total_seconds()}
    return {"place": place_in(str(zone))}


def place_in(text: str) -> str:
    """Return the name in what ``str`` makes of any library's zone."""
    match = re.search(r"'(?:.*zoneinfo/)?(.+?)'", text)
    return match[1] if match else text


def restored_zone(saved: About) -> tzinfo:
    if "place" not in saved:
        return timezone(timedelta(seconds=saved.get("seconds", 0)))
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(saved["place"])
    text = f"The saved fit's time zone, {quoted(saved['place'])}, is not known. Its times are right, and are in UTC."
    raise_warnings([caution("unknown_zone", text)])
    return UTC


def table_of(record: xr.Dataset, about: About) -> pd.DataFrame:
    """Return the table of readings, from the group ``dyncal``."""
    columns = {}
    for name, key in stored_names(about["columns"]).items():
        columns[name] = pd.array(about[name], dtype="str") if name in TEXT_COLUMNS else record[key].to_numpy()
    table = pd.DataFrame(columns, index=pd.Index(record["place"].to_numpy(), name=about["index"]))
    table["time"] = table.time.astype(about["time_type"])
    if about["zone"]:
        table["time"] = table.time.dt.tz_localize("UTC").dt.tz_convert(restored_zone(about["zone"]))
    return table


def data_of(record: xr.Dataset, about: About, spec: Spec) -> Data:
    """Return the record with its levels and runs, and with all that its updates have decided."""
    table = table_of(record, about)
    runs = pd.DataFrame({"x": record["level"].to_numpy(), "run": record["run_number"].to_numpy()}, table.index)
    rows = {name: tuple(about[name]) for name in ("held_out", "steps", "update_starts")}
    decisions = Decisions(runs=runs[runs.run != NO_RUN], monitors=tuple(spec.drift_monitors), **rows)
    notes = tuple(about["notes"])
    if "true_x0" in record:
        truth: About = {name: record[name].to_numpy() for name in ("true_x0", "true_coefficients")}
        return SimulatedData(table, about["source"], notes, decisions=decisions, **truth)
    places = about["places"] and pd.Series(about["places"], index=table.index, dtype="str").dropna()
    reading = ReadingRecord(**about["reading"])
    reading = replace(reading, findings=tuple(findings_of(reading.findings)), headers=tuple(reading.headers))  # type: ignore[arg-type]
    return Data(table, about["source"], notes, places, about["timed"], decisions, reading)


def run_columns(standards: pd.DataFrame, rows: pd.Index) -> dict[str, tuple[str, np.ndarray]]:
    """Return the ``level`` and ``run_number`` of each row, as variables of the group ``dyncal``."""
    return {
        "level": ("row", standards.x.reindex(rows).to_numpy()),
        "run_number": ("row", standards.run.reindex(rows, fill_value=NO_RUN).to_numpy()),
    }


def statuses(data: Data, outcomes: pd.DataFrame, late: Sequence[int]) -> list[str]:
    """Return the status of every row of the table, given the ``outcomes`` of the standards."""
    table = data.table
    reasons = {
        "no_response": table.y.isna(),
        "held_out": table.index.isin(data.decisions.held_out),
        "late": table.index.isin(late),
        "used_as_limit": censored_sides(table) != 0,
    }
    status = pd.Series(np.select(list(reasons.values()), list(reasons), USED), table.index)
    return list(outcomes.status.combine_first(status)[table.index])


def unknown_draws(tree: xr.DataTree, data: Data, name: str, rows: Sequence[int], scale: Scale) -> FloatArray:
    """Return the standardised draws of an instrument's unknowns that have a value, which are these ``rows``."""
    if COMPACT_MARK in tree.attrs:
        return unpacked_unknowns(arrays_of(tree, f"dyncal/unknowns_{list(data.records).index(name)}"))
    group = tree["posterior"]
    count = group.sizes["chain"] * group.sizes["draw"]
    if not len(rows):
        return np.empty((count, 0))
    columns = rows_of(name, data.unknowns)
    draws_of_all = group["x0_diluted" if "x0_diluted" in group else "x0"].to_numpy().reshape(count, -1)
    return np.asarray(scale.inward(draws_of_all[:, columns[rows]]))
