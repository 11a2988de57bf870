"""``load``: a fit from a file of any format so far.

The record is prepared again under the constants and runs that the file holds, so later rules change no result.
The draws are read back, and the curves are drawn again from the fit's seed. A static fit is quick and has no random
part, so it is simply made again. ``file_format`` shows the layout.
"""

import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.reading_record import ReadingRecord
from dyncal_pymc.data.simulation import SimulatedData
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.convergence import FAILED_R_HAT, failure_if
from dyncal_pymc.errors import DataError, Flagging, Handled, printable, quoted, raise_warnings
from dyncal_pymc.inference.methods import solve
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.reading_unknowns import paths_of
from dyncal_pymc.inference.several_instruments import member_paths
from dyncal_pymc.model.preparation.fleet import prepare_fleet
from dyncal_pymc.model.preparation.problem import Problem, prepare
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.model.scaling import Scale, Units
from dyncal_pymc.model.spec import Spec, UnsavedPrior
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_contents import ALONE, Estimate, FitContents, unknown_rows
from dyncal_pymc.results.posterior import Posterior, WeightedDraws
from dyncal_pymc.results.update_history import Update, UpdateHistory
from dyncal_pymc.saving.compact import unpacked_unknowns
from dyncal_pymc.saving.file_format import (
    COMPACT_MARK,
    FORMAT,
    MARK,
    TEXT_COLUMNS,
    stored_names,
    unsaved_prior_warnings,
)
from dyncal_pymc.saving.saved_runs import with_saved_runs
from dyncal_pymc.saving.saved_zones import restored_zone, zone_from_text
from dyncal_pymc.statespace.linear_system import FilterState
from dyncal_pymc.statespace.walk_series import WalkPrior

# The first bytes of every HDF5 file, and so of every netCDF 4 file.
SIGNATURE = b"\x89HDF"

# The file's JSON, or a part of it.
type About = dict[str, Any]


class SavedFit(NamedTuple):
    """What a file holds. ``idata`` is None unless it holds the whole of that."""

    contents: FitContents
    idata: xr.DataTree | None


def restore(path: str | os.PathLike[str]) -> SavedFit:
    """Read a file, or say what is wrong with it."""
    path = Path(path).expanduser()
    _require_netcdf(path)
    try:
        # Given a path, HDF5 would refuse a file that another process has locked. A save never changes one in place.
        with path.open("rb") as file, xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            _require_known_format(tree, path)
            tree.load()
            contents = _contents(tree)
            if contents.method == "static":
                contents = contents.flagged()
            has_idata = contents.method != "static" and tree.attrs["dyncal_whole"]
            idata = _arviz_groups(tree) if has_idata else None
    except DataError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(f"{printable(path)} is damaged or cut short. Restore a copy, or fit again.") from error
    raise_warnings(unsaved_prior_warnings(contents.spec))
    return SavedFit(contents, idata)


def _not_a_fit(path: Path) -> DataError:
    return DataError(f"{printable(path)} is not a fit saved by dyncal-pymc. Give a file that fit.save or --save wrote.")


def _require_netcdf(path: Path) -> None:
    try:
        with path.open("rb") as file:
            start = file.read(len(SIGNATURE))
    except OSError as error:
        remedy = "Check the path."
        if isinstance(error, PermissionError):
            remedy = "Check that you may read it, and close any program that has it open."
        raise DataError(f"{printable(path)}: cannot be opened ({error.strerror}). {remedy}") from None
    if start != SIGNATURE:
        raise _not_a_fit(path)


def _require_known_format(tree: xr.DataTree, path: Path) -> None:
    if MARK not in tree.attrs:
        raise _not_a_fit(path)
    number = int(tree.attrs[MARK])
    if number > FORMAT:
        raise DataError(
            f"{printable(path)} has format {number}, and this release reads up to {FORMAT}. Upgrade dyncal-pymc."
        )


def _arviz_groups(tree: xr.DataTree) -> xr.DataTree:
    return xr.DataTree.from_dict({name: node.to_dataset() for name, node in tree.children.items() if name != "dyncal"})


def _contents(tree: xr.DataTree) -> FitContents:
    about = _about(tree)
    spec = _spec(tree)
    data = with_saved_runs(_data(tree["dyncal"].to_dataset(), about), spec, tree, about)
    data = data.with_monitors(spec.drift_monitors)
    options = Options(**about["options"])
    fleet_variables = _arrays(tree, "dyncal/together")
    estimates: dict[str, Estimate] = {}
    if options.method == "static":
        estimates |= solve(data, spec, options, Progress(False)).estimates
    elif len(data.instruments) > 1:
        estimates |= _posteriors_of_several(tree, data, spec, fleet_variables, about, options)
    else:
        estimates[ALONE] = _posterior(tree, _problem(data, spec, about), about, options)
    return FitContents(
        data,
        spec,
        about["options"],
        _warnings(about),
        estimates,
        fleet_variables,
        _history(about["history"]),
        saved_by=str(tree.attrs["dyncal_version"]),
        is_compact=COMPACT_MARK in tree.attrs,
        choice=about.get("choice", ""),
    )


# What the JSON holds.


def _about(tree: xr.DataTree) -> About:
    """The JSON, as the present format has it."""
    about: About = json.loads(tree["dyncal/about"].to_numpy().tobytes())
    about["options"].setdefault("sampler", Options.sampler)
    if tree.attrs[MARK] == 1:
        about = _from_format_1(about)
    weights = about["options"]["weights"]
    if isinstance(weights, dict):
        # JSON's keys are all text.
        about["options"]["weights"] = {float(x): weight for x, weight in weights.items()}
    return about


def _from_format_1(about: About) -> About:
    """Format 1 had one instrument, no updates, and only the constants that a ``Spec`` can hold."""
    instruments = {}
    if "rows" in about:
        instruments[ALONE] = {"rows": about["rows"], "flags": about["flags"], "settled": None}
    untimed = any(note.startswith("There is no time column") for note in about["notes"])
    return about | {"timed": not untimed, "history": asdict(UpdateHistory()), "instruments": instruments}


def _spec(tree: xr.DataTree) -> Spec:
    stated = json.loads(tree.attrs["dyncal_spec"])
    stated["priors"] = {name: UnsavedPrior(name) for name in stated["priors"]}
    # A part that the file does not name is one that its release did not have.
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


def _warnings(about: About) -> list[str]:
    pairs = zip(about["warnings"], about["handled"], strict=True)
    warnings: list[str] = [Handled(text) if handled else text for text, handled in pairs]
    if "flagging" not in about:
        # The first formats kept only the text. Their rows stay as they were, and what is asked of them now is doubted.
        failed = about["diagnostics"].get("r_hat", 1) > FAILED_R_HAT
        return [failure_if(failed, text) if text.startswith("The chains disagree") else text for text in warnings]
    for place, reach in enumerate(about["flagging"]):
        if reach is not None:
            warnings[place] = Flagging(warnings[place], **reach)
    return warnings


def _history(saved: About) -> UpdateHistory:
    return replace(UpdateHistory(**saved), updates=[Update(**update) for update in saved["updates"]])


def _prior_constants(saved: About) -> PriorConstants:
    """JSON has made lists of all the arrays and tuples."""
    restored = dict(saved)
    restored["signal"] = np.array(saved["signal"])
    restored["parts"] = np.array(saved["parts"])
    restored["walk"] = WalkPrior(**{name: np.array(values) for name, values in saved["walk"].items()})
    restored["units"] = Units(*(Scale(*scale) for scale in saved["units"]))
    if saved["logistic"] is not None:
        restored["logistic"] = tuple(saved["logistic"])
    if "limits" in saved:
        restored["limits"] = tuple(saved["limits"])
    return PriorConstants(**restored)


# The record.


def _table(record: xr.Dataset, about: About) -> pd.DataFrame:
    columns = {}
    for name, key in stored_names(about["columns"]).items():
        columns[name] = pd.array(about[name], dtype="str") if name in TEXT_COLUMNS else record[key].to_numpy()
    table = pd.DataFrame(columns, index=pd.Index(record["place"].to_numpy(), name=about["index"]))
    table["time"] = table.time.astype(about["time_type"])
    if about.get("zone") or about.get("time_zone"):
        in_utc = table.time.dt.tz_localize("UTC")
        zone = restored_zone(about["zone"]) if "zone" in about else zone_from_text(about["time_zone"], in_utc)
        table["time"] = in_utc.dt.tz_convert(zone)
    return table


def _data(record: xr.Dataset, about: About) -> Data:
    table = _table(record, about)
    notes = tuple(about["notes"])
    if "true_x0" in record:
        true_x0 = record["true_x0"].to_numpy()
        true_coefficients = record["true_coefficients"].to_numpy()
        return SimulatedData(table, about["source"], notes, true_x0=true_x0, true_coefficients=true_coefficients)
    places = None
    if about.get("places") is not None:
        places = pd.Series(about["places"], index=table.index, dtype="str").dropna()
    return Data(table, about["source"], notes, places, about["timed"], reading=_reading(about.get("reading", {})))


def _reading(saved: About) -> ReadingRecord:
    """Formats 1 and 2 have none."""
    reading = ReadingRecord(**saved)
    return replace(reading, warnings=tuple(reading.warnings), headers=tuple(reading.headers))


def _problem(data: Data, spec: Spec, about: About) -> Problem:
    """One instrument's record under its saved constants, should the defaults have changed since."""
    prior_constants = about["instruments"][ALONE]["settled"]
    if prior_constants:
        return prepare(data, spec, _prior_constants(prior_constants))
    return _problem_of_format_1(data, spec, about["constants"])


def _problem_of_format_1(data: Data, spec: Spec, constants: About) -> Problem:
    """Constants gain rounding errors on their way through a spec, so they are used only if the defaults now differ."""
    problem = prepare(data, spec, as_format_1=True)
    saved = replace(spec, **constants)
    present = replace(spec, **problem.constants)
    numbers = [name for name in constants if name != "time_unit"]
    if present.time_unit == saved.time_unit and all(
        np.allclose(getattr(present, name), getattr(saved, name), rtol=1e-9, atol=0) for name in numbers
    ):
        return problem
    return replace(prepare(data, saved, as_format_1=True), spec=spec)


# The draws.


def _arrays(tree: xr.DataTree, group: str) -> dict[str, np.ndarray]:
    """A group's arrays, or none if the file lacks it."""
    if f"/{group}" not in tree.groups:
        return {}
    return {str(name): np.ascontiguousarray(values.to_numpy()) for name, values in tree[group].data_vars.items()}


def _reported(
    tree: xr.DataTree, problem: Problem, saved: About, columns: pd.Index, member: int = 0
) -> tuple[Problem, FloatArray, list[str]]:
    """The unknowns that have a value, with their draws and flags. ``columns`` places them in the file's ``x0``."""
    problem = problem.keeping(np.isin(problem.rows, saved["rows"]))
    group = tree["posterior"]
    count = group.sizes["chain"] * group.sizes["draw"]
    if COMPACT_MARK in tree.attrs:
        x0 = unpacked_unknowns(_arrays(tree, f"dyncal/unknowns_{member}"))
    elif len(problem.rows):
        draws_of_all = group["x0_diluted" if "x0_diluted" in group else "x0"].to_numpy().reshape(count, -1)
        x0 = problem.units.x.inward(draws_of_all[:, columns[problem.rows]])
    else:
        x0 = np.empty((count, 0))
    flag_of_row = dict(zip(saved["rows"], saved["flags"], strict=True))
    return problem, x0, [flag_of_row[row] for row in problem.rows]


def _summarised(tree: xr.DataTree, posterior: Posterior, member: int = 0) -> list[int]:
    if COMPACT_MARK not in tree.attrs:
        return []
    is_summarised = _arrays(tree, f"dyncal/unknowns_{member}")["is_summarised"].astype(bool)
    return list(posterior.first_rows[is_summarised].tolist())


def _plain_sd(problem: Problem, saved: About) -> list[int]:
    """Before format 3, it was every unknown's."""
    return list(saved.get("plain_sd", problem.unknowns.readings.row.tolist()))


def _pool(tree: xr.DataTree, posterior: Posterior, options: Options) -> WeightedDraws | None:
    """The draws that the next update goes on from. Format 1 and compact files have no filters, which are run again."""
    filters = _arrays(tree, "dyncal/filters")
    weights = _arrays(tree, "dyncal/weights")
    if not weights:
        return posterior.equally_weighted(FilterState(**filters)) if filters else None
    variables = _arrays(tree, "dyncal/pool")
    statistics = _arrays(tree, "dyncal/pool_statistics")
    as_one_chain = {name: draws[None] for name, draws in variables.items()}
    ends = FilterState(**filters) if filters else paths_of(posterior.problem, as_one_chain, options).ends
    return WeightedDraws(variables, statistics, weights["log_weights"], ends, weights["chosen"])


def _posterior(tree: xr.DataTree, problem: Problem, about: About, options: Options) -> Posterior:
    problem, x0, flags = _reported(tree, problem, about["instruments"][ALONE], problem.data.unknowns.index)
    variables = {}
    for name in about["variables"]:
        variables[name] = problem.scale_of(name).inward(tree["posterior"][name].to_numpy())
    given_standards_alone = _arrays(tree, "dyncal/standards")
    if given_standards_alone:
        paths = paths_of(problem, variables, options, x0)
        as_one_chain = {name: draws[None] for name, draws in given_standards_alone.items()}
        standards_paths = paths_of(problem, as_one_chain, options)
    else:
        paths = paths_of(problem, variables, options)
        standards_paths = paths
    statistics = _arrays(tree, "sample_stats")
    posterior = Posterior(problem, variables, statistics, x0, paths, standards_paths, flags, about["diagnostics"])
    return replace(
        posterior,
        pool=_pool(tree, posterior, options),
        plain_sd=_plain_sd(problem, about["instruments"][ALONE]),
        summarised=_summarised(tree, posterior),
    )


def _posteriors_of_several(
    tree: xr.DataTree, data: Data, spec: Spec, fleet_variables: dict[str, FloatArray], about: About, options: Options
) -> dict[str, Posterior]:
    saved = about["instruments"]
    fleet = prepare_fleet(data, spec, {name: _prior_constants(own["settled"]) for name, own in saved.items()})
    statistics = _arrays(tree, "sample_stats")
    posteriors = {}
    for member, (name, paths) in enumerate(member_paths(fleet, fleet_variables, options).items()):
        problem, x0, flags = _reported(tree, fleet.problems[name], saved[name], unknown_rows(data, name), member)
        variables = fleet.stack.own_share(fleet_variables, member) | _arrays(tree, f"dyncal/pooling_{member}")
        posterior = Posterior(problem, variables, statistics, x0, paths, paths, flags, about["diagnostics"])
        posteriors[name] = replace(
            posterior, plain_sd=_plain_sd(problem, saved[name]), summarised=_summarised(tree, posterior, member)
        )
    return posteriors
