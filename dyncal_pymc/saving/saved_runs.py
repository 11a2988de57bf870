"""The runs and dead runs of a saved fit, which it keeps whatever the rules of the release that loads it.

Format 3 holds them outright. Formats 1 and 2 hold the run of each standard in ``constant_data``, with two gaps that
the rules of their own releases must fill. A fit of one instrument lists no standard of a dead run. A fit of several
lists them all, and does not say which are dead.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.data.decisions import Decisions
from dyncal_pymc.data.runs import runs_of_repeated_sets
from dyncal_pymc.data.table import Data
from dyncal_pymc.model.record.dead_runs import level_pairs, runs_without_gain
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results.fit_contents import FitContents
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.saving.file_format import MARK

# The run of a row that is an unknown, has no response, or is held out.
NO_RUN = -1


def run_columns(data: Data) -> dict[str, np.ndarray]:
    """The ``level`` and ``run_number`` of each row of the table."""
    rows = data.table.index
    return {
        "level": data.standards.x.reindex(rows).to_numpy(),
        "run_number": data.standards.run.reindex(rows, fill_value=NO_RUN).to_numpy(),
    }


def rows_set_apart(fit: FitContents) -> dict[str, Any]:
    """The rows that are ``held_out``, follow ``steps``, start updates, and are in ``dead`` runs if any are sought."""
    dead = None
    for estimate in fit.estimates.values():
        if isinstance(estimate, Posterior) and estimate.problem.runs is not None:
            standards = estimate.problem.data.standards
            dead = [*(dead or []), *standards.index[standards.run.isin(estimate.problem.runs.dead)].tolist()]
    decisions = fit.data.decisions
    return {
        "held_out": decisions.held_out,
        "steps": decisions.steps,
        "dead": dead,
        "update_starts": decisions.update_starts,
    }


def with_saved_runs(data: Data, spec: Spec, tree: xr.DataTree, about: dict[str, Any]) -> Data:
    """The record of a file of any format, with all that its fit had decided."""
    if tree.attrs[MARK] < 3:
        return replace(data, decisions=_of_earlier_formats(data, spec, tree["constant_data"].to_dataset()))
    record = tree["dyncal"]
    runs = pd.DataFrame({"x": record["level"].to_numpy(), "run": record["run_number"].to_numpy()}, data.table.index)
    if spec.drift_monitors:
        runs = _without_monitors(runs, data)
    dead = None if about["dead"] is None else tuple(about["dead"])
    decisions = Decisions(tuple(about["held_out"]), tuple(about["steps"]), runs[runs.run != NO_RUN], dead)
    return replace(data, decisions=replace(decisions, update_starts=tuple(about.get("update_starts", ()))))


def _without_monitors(runs: pd.DataFrame, data: Data) -> pd.DataFrame:
    """The true standards' runs, numbered by themselves. Those of the drift monitors follow from them."""
    runs = runs[data.table.x.notna() & (runs.run != NO_RUN)]
    instrument = data.table.get("instrument", pd.Series("", data.table.index))
    return runs.assign(run=runs.run.groupby(instrument).rank(method="dense").astype(np.int64) - 1)


def _of_earlier_formats(data: Data, spec: Spec, constant_data: xr.Dataset) -> Decisions:
    listed = pd.Series(constant_data["run"].to_numpy(), constant_data["reading"].to_numpy())
    standards = data.table.dropna(subset=["x", "y"]).sort_values(["time", "x", "y"], kind="stable")
    unlisted = standards.index.difference(listed.index)
    standards["run"] = _earlier_runs(data, standards) if len(unlisted) else listed

    dead = unlisted.tolist()
    if len(data.instruments) > 1:
        for _, own in standards.groupby("instrument"):
            dead += _earlier_dead_rows(own)
    return Decisions(saved_runs=standards[["x", "run"]], saved_dead=tuple(dead) if spec.run_effects else None)


def _earlier_runs(data: Data, standards: pd.DataFrame) -> np.ndarray:
    if "run" in standards:
        return np.asarray(pd.factorize(standards.run)[0])
    run, _ = runs_of_repeated_sets(data.clock(standards.time), standards.x.to_numpy())
    return run


def _earlier_dead_rows(standards: pd.DataFrame) -> list[int]:
    """Every pair of levels counted, however close."""
    if standards.run.max() < 2:
        return []
    dead = runs_without_gain(level_pairs(standards))
    return list(standards.index[standards.run.isin(dead)].tolist())
