"""Saved fits: one netCDF file that ArviZ can open, with what else a ``Fit`` needs under the group ``dyncal``.

docs/saving.md describes the format. Nothing is pickled.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.data.output import check_target, replacing
from dyncal_pymc.data.simulation import SimulatedData
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, Handled, listed, printable, raise_warnings
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.second_stage import paths_of
from dyncal_pymc.inference.static import static
from dyncal_pymc.model.problem import Problem, prepare
from dyncal_pymc.model.spec import Spec, UnsavedPrior
from dyncal_pymc.results.draws import Draws
from dyncal_pymc.results.fit import Fit
from dyncal_pymc.results.tree import fits_whole, lean_tree

FORMAT = 1
MARK = "dyncal_format"
TEXT_COLUMNS = ("sample", "run", "instrument")


def _plain(value: Any) -> Any:
    """What JSON has no type for."""
    if isinstance(value, pd.Timedelta | pd.Timestamp):
        return value.isoformat()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be saved")


def spec_json(spec: Spec) -> str:
    """Every field, with the names of any priors of the user's."""
    return json.dumps(
        {f.name: getattr(spec, f.name) for f in fields(spec)} | {"priors": list(spec.priors)}, default=_plain
    )


def _options(fit: Fit) -> dict[str, Any]:
    weights, table = fit.options["weights"], fit.data.table
    if isinstance(weights, Mapping):
        weights = table.x.map(weights)
    if isinstance(weights, pd.Series) and weights.index.sort_values().equals(table.index.sort_values()):
        weights = weights[table.index]
    return fit.options | {"weights": weights if isinstance(weights, str | None) else np.asarray(weights, dtype=float)}


def _record(fit: Fit) -> xr.Dataset:
    """The table, and as JSON everything else that is not draws. JSON holds any text, which netCDF does not."""
    data, answer = fit.data, fit._answer
    table, zone = data.table.reset_index(names="place"), None
    if isinstance(table.time.dtype, pd.DatetimeTZDtype):
        zone, table["time"] = str(table.time.dt.tz), table.time.dt.tz_convert(None)
    about = {"source": data.source, "notes": data.notes, "index": data.table.index.name, "columns": list(data.table)}
    about["places"] = None if data.places is None else data.places.tolist()
    about |= {"time_type": str(table.time.dtype), "time_zone": zone}
    about |= {name: table.pop(name).tolist() for name in TEXT_COLUMNS if name in table}
    about |= {"options": _options(fit), "constants": fit.constants, "diagnostics": fit.diagnostics}
    about |= {"warnings": fit.warnings, "handled": [isinstance(warning, Handled) for warning in fit.warnings]}
    if isinstance(answer, Draws):
        about |= {"rows": answer.problem.rows, "flags": answer.flags, "variables": list(answer.variables)}
    columns = {
        name: ("row", np.asarray(column.astype("int64") if data.dated and name == "time" else column))
        for name, column in table.items()
    }
    columns["about"] = ("byte", np.frombuffer(json.dumps(about, default=_plain).encode(), dtype=np.uint8))
    truth = {}
    if isinstance(data, SimulatedData):
        truth = {"true_x0": ("unknown", data.true_x0), "true_coefficients": (("run", "term"), data.true_coefficients)}
    return xr.Dataset(columns | truth)


def _unsaved(names: list[str]) -> list[str]:
    return [
        f"Your own priors ({listed(names, 20)}) are code, which a saved fit cannot hold. It keeps every result, "
        "but to fit or build its model again, give a Spec with those priors."
    ] * bool(names)


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    check_target(path := Path(path).expanduser())
    answer = fit._answer
    whole = not isinstance(answer, Draws) or fits_whole(answer)
    tree = fit.idata.copy() if whole or not isinstance(answer, Draws) else lean_tree(answer)
    tree["dyncal"] = xr.DataTree(_record(fit))
    if isinstance(answer, Draws) and answer.standards_paths is not answer.paths:
        draws = answer.standards_paths.parameters
        tree["dyncal/standards"] = xr.DataTree(
            xr.Dataset({name: (("sample", name + "_index")[: v.ndim], v) for name, v in draws.items() if v.ndim < 3})
        )
    tree.attrs |= {
        MARK: FORMAT,
        "dyncal_version": version("dyncal-pymc"),
        "dyncal_spec": spec_json(fit.spec),
        "dyncal_whole": int(whole),
    }
    # Checksums make damage an error, and not a wrong number.
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, v in node.data_vars.items()
            if v.size and v.ndim and v.dtype.kind in "fiub"
        }
        for node in tree.subtree
    }
    with replacing(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=encoding)
    raise_warnings(_unsaved(list(fit.spec.priors)))


def _data(record: xr.DataTree, about: dict[str, Any]) -> Data:
    columns = {
        name: pd.array(about[name], dtype="str") if name in TEXT_COLUMNS else record[name].to_numpy()
        for name in about["columns"]
    }
    table = pd.DataFrame(columns, pd.Index(record["place"].to_numpy(), name=about["index"]))
    table["time"] = table.time.astype(about["time_type"])
    if about["time_zone"] is not None:
        table["time"] = table.time.dt.tz_localize("UTC").dt.tz_convert(about["time_zone"])
    if "true_x0" not in record:
        places = None if about.get("places") is None else pd.Series(about["places"], table.index, dtype="str")
        return Data(table, about["source"], tuple(about["notes"]), places)
    truth = {name: record[name].to_numpy() for name in ("true_x0", "true_coefficients")}
    return SimulatedData(table, about["source"], tuple(about["notes"]), **truth)


def _problem(data: Data, spec: Spec, constants: dict[str, Any]) -> Problem:
    """The record under its saved constants, should the defaults have changed since."""
    problem, saved = prepare(data, spec), replace(spec, **constants)
    now = replace(spec, **problem.constants)
    numbers = (name for name in constants if name != "time_unit")
    same = now.time_unit == saved.time_unit and all(
        np.allclose(getattr(now, name), getattr(saved, name), 1e-9, 0) for name in numbers
    )
    return problem if same else replace(prepare(data, saved), spec=spec)


def _draws(tree: xr.DataTree, problem: Problem, about: dict[str, Any], options: Options) -> Draws:
    problem, posterior = problem.keeping(np.isin(problem.rows, about["rows"])), tree["posterior"]
    variables = {name: problem.units.inward(name, posterior[name].to_numpy()) for name in about["variables"]}
    x0: FloatArray = np.empty((variables["noise_var"].size, 0))
    if len(problem.rows):
        x0 = problem.units.x.inward(posterior["x0"].to_numpy().reshape(len(x0), -1)[:, problem.rows])
    paths = alone = paths_of(problem, variables, options, x0 if "standards" in tree["dyncal"].children else None)
    if paths.x0 is not None:
        alone = paths_of(
            problem, {str(name): v.to_numpy()[None] for name, v in tree["dyncal/standards"].data_vars.items()}, options
        )
    statistics = {str(name): values.to_numpy() for name, values in tree["sample_stats"].data_vars.items()}
    flags = dict(zip(about["rows"], about["flags"], strict=True))
    return Draws(
        problem, variables, statistics, x0, paths, alone, [flags[row] for row in problem.rows], about["diagnostics"]
    )


def _restore(tree: xr.DataTree) -> Fit:
    about, stated = json.loads(tree["dyncal/about"].to_numpy().tobytes()), json.loads(tree.attrs["dyncal_spec"])
    spec = Spec(**stated | {"priors": {name: UnsavedPrior(name) for name in stated["priors"]}})
    data, options = _data(tree["dyncal"], about), Options(**about["options"])  # type: ignore[arg-type]
    warnings = [
        Handled(text) if handled else text for text, handled in zip(about["warnings"], about["handled"], strict=True)
    ]
    if options.method == "static":
        return Fit(data, spec, about["options"], warnings, static(data, spec, options)[0])
    fit = Fit(
        data, spec, about["options"], warnings, _draws(tree, _problem(data, spec, about["constants"]), about, options)
    )
    if tree.attrs["dyncal_whole"]:
        fit.idata = xr.DataTree.from_dict(
            {name: node.to_dataset() for name, node in tree.children.items() if name != "dyncal"}
        )
    return fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Restore a fit that ``Fit.save`` wrote, in this release or an earlier one.

    Raises:
        DataError: The file is damaged, is not a saved fit, or comes from a later release.
    """
    name, damaged = printable(path := Path(path).expanduser()), "is damaged or cut short. Restore a copy, or fit again."
    try:
        with path.open("rb") as file:
            is_netcdf = file.read(4) == b"\x89HDF"
    except OSError as error:
        raise DataError(f"{name}: cannot be opened ({error.strerror}). Check the path.") from None
    foreign = DataError(f"{name} is not a fit saved by dyncal-pymc. Give a file that fit.save or --save wrote.")
    if not is_netcdf:
        raise foreign
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            if MARK not in tree.attrs:
                raise foreign
            if (found := int(tree.attrs[MARK])) > FORMAT:
                raise DataError(
                    f"{name} has format {found}, and this release reads up to {FORMAT}. Upgrade dyncal-pymc."
                )
            fit = _restore(tree.load())
            fit._saved_by = str(tree.attrs["dyncal_version"])
    except DataError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(f"{name} {damaged}") from error
    raise_warnings(_unsaved(list(fit.spec.priors)))
    return fit
