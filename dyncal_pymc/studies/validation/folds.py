"""Which readings are hidden together, and the record that a method then sees.

    "level"    one interior level, in every run           ○●○○  ○●○○  ○●○○  ○●○○  ○●○○
    "run"      every other interior run                   ○○○○  ●●●●  ○○○○  ●●●●  ○○○○
    "future"   the few runs after a cut; later ones go    ○○○○  ○○○○  ○○○○  ●●●●
    checks     nothing: the record's check samples are scored

The highest and lowest levels are never hidden by themselves, since finding them would be extrapolation, which is not
what a calibration is used for.

Most records repeat a few values of x, and each is a level. In others x is *continuous*: the standards are weighed for
each run, or are a black body whose temperature wanders. Such values are gathered into a few bands.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.censoring import censored_sides
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed, quoted, require_choice, spelled
from dyncal_pymc.findings import Finding
from dyncal_pymc.model.curves import CURVES
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.screening.axes import leaves_out_blanks
from dyncal_pymc.updating.check_samples import KnownValues, stated_values

MOST_LEVELS = 30
# A run with up to so many standards gives a band for each. Otherwise the bands hold about equal numbers of readings.
MOST_BANDS = 12
EQUAL_BANDS = 5


def levels_in_a_run(standards: pd.DataFrame) -> int:
    """Return the commonest number of distinct values in a run."""
    return int(standards.groupby("run").x.nunique().mode().max())


def is_continuous(standards: pd.DataFrame) -> bool:
    """Return whether there are far more values than any run has, and they are many or seldom come again."""
    runs_with_value = standards.groupby("x").run.nunique()
    most_in_a_run = standards.groupby("run").x.nunique().max()
    if len(runs_with_value) <= 2 * most_in_a_run:
        return False
    return bool(len(runs_with_value) > MOST_LEVELS or runs_with_value.median() == 1)


def _band_centres(standards: pd.DataFrame) -> FloatArray:
    """Return the usual lowest value in a run, the usual second lowest, and so on."""
    count = levels_in_a_run(standards)
    if not 2 <= count <= MOST_BANDS:
        return np.unique(np.quantile(standards.x, (np.arange(EQUAL_BANDS) + 0.5) / EQUAL_BANDS))
    values = standards.drop_duplicates(["run", "x"])
    values = values[values.groupby("run").x.transform("size") == count]
    place_in_run = values.groupby("run").x.rank()
    return np.unique(values.x.groupby(place_in_run).median())


def levels_of(standards: pd.DataFrame) -> pd.Series:
    """Return each reading's own x; or if x is continuous, the median of its band."""
    if not is_continuous(standards):
        return standards.x
    centres = _band_centres(standards)
    edges = (centres[:-1] + centres[1:]) / 2
    band = np.searchsorted(edges, standards.x)
    return standards.x.groupby(band).transform("median")


LEAVE_OUT = ("level", "run", "future")
FEWEST_RUNS = {"run": 3, "future": 2}
MOST_CUTS = 5
MOST_RUNS_AHEAD = 3


@dataclass(frozen=True, eq=False)
class Fold:
    """One fit's worth of hiding.

    Attributes:
        name: What a message says of it, such as "without x = 10".
        whole: The record with nothing hidden.
        targets: What is scored, by row of the table: its ``time``, true ``x``, the ``x_sd`` that intervals must allow
            for, its ``level``, and its label if it is a ``check``.
        dropped: The rows that no method sees.
    """

    name: str
    whole: Data
    targets: pd.DataFrame
    dropped: pd.Index

    def record_for(self, spec: Spec) -> Data:
        """Return the record, in its own order, with each hidden reading an unknown of its own."""
        whole = self.whole
        table = _with_runs_named(whole)
        is_needed = table["sample"].isin(set(self.targets.check) - {""}) | spec.bears_on_curve(table)
        stays = is_needed & ~table.index.isin(self.dropped)

        hidden = self.targets.index[self.targets.check == ""]
        is_hidden = table.index.isin(hidden)
        labels = table["sample"].mask(is_hidden, _unused_labels(whole))
        table = table.assign(x=table.x.mask(is_hidden), sample=labels)[stays]
        return replace(whole, table=table, notes=(), decisions=whole.decisions.within(table.index)).with_runs(None)


class Plan(NamedTuple):
    """The folds of one way to validate, which is one of ``LEAVE_OUT`` or ``"checks"``."""

    kind: str
    folds: list[Fold]
    warnings: list[Finding]


def _with_runs_named(data: Data) -> pd.DataFrame:
    """Return the table with a run column, so that hiding cannot change how the rest falls into runs.

    A hidden run keeps its name, which no standard then has. So it is tied to no other run.
    """
    if "run" in data.table:
        return data.table
    names = data.standards.run.astype("str").reindex(data.table.index, fill_value="")
    return data.table.assign(run=names)


def _unused_labels(data: Data) -> pd.Series:
    """Return a label for each standard's reading that no other row has."""
    prefix = "hidden "
    while data.table["sample"].str.startswith(prefix).any():
        prefix = "_" + prefix
    labels = [f"{prefix}{place}" for place in range(len(data.standards))]
    return pd.Series(labels, data.standards.index, dtype="str")


def _as_targets(data: Data, specs: list[Spec]) -> pd.DataFrame:
    """Return the standards' readings, to score. A limit is not one, nor is a blank that the curve leaves out."""
    standards = data.standards
    targets = standards[["time", "x"]].assign(x_sd=0.0, level=levels_of(standards), check="")
    is_off_axis = (standards.x == 0) & any(leaves_out_blanks(spec) for spec in specs)
    return targets[(censored_sides(standards) == 0) & ~is_off_axis]


def _no_rows(data: Data) -> pd.Index:
    return data.table.index[:0]


def _by_level(data: Data, targets: pd.DataFrame) -> Plan:
    levels = np.unique(targets.level)[1:-1]
    warnings = []
    if len(levels) > MOST_LEVELS:
        warnings.append(
            Finding(
                "levels_skipped",
                f"There are {len(levels):,} interior levels, so only {MOST_LEVELS}, evenly spread, were left out.",
            )
        )
        levels = levels[np.linspace(0, len(levels) - 1, MOST_LEVELS).round().astype(int)]
    folds = [Fold(f"without x = {level:g}", data, targets[targets.level == level], _no_rows(data)) for level in levels]
    return Plan("level", folds, warnings)


def _by_run(data: Data, targets: pd.DataFrame) -> Plan:
    run = data.standards.run[targets.index]
    folds = []
    for first, name in ((1, "without runs 2, 4, …"), (2, "without runs 3, 5, …")):
        is_hidden = run.isin(range(first, run.max(), 2))
        if is_hidden.any():
            folds.append(Fold(name, data, targets[is_hidden], _no_rows(data)))
    return Plan("run", folds, [])


def _after_cut(data: Data, targets: pd.DataFrame, runs: Iterable[int]) -> Fold:
    """Hide some consecutive runs, with no standard left that is later than their start."""
    standards = data.standards
    is_hidden = standards.run.isin(runs)
    hidden = standards[is_hidden]
    # Runs that a column names may overlap in time.
    is_past = (standards.run < hidden.run.min()) & (standards.time <= hidden.time.min())
    later_standards = standards.index[~is_past & ~is_hidden]
    later_rows = data.table.index[data.table.time > hidden.time.max()]
    scored = targets[is_hidden[targets.index]]
    dropped = later_standards.union(later_rows).union(hidden.index.difference(scored.index))
    return Fold(f"after run {hidden.run.min()}", data, scored, dropped)


def _by_future(data: Data, targets: pd.DataFrame) -> Plan:
    """The cuts are spread over the record's second half, and no run is read twice."""
    count = data.standards.run.nunique()
    second_half = np.arange((count + 1) // 2, count)
    stretches = np.array_split(second_half, min(MOST_CUTS, len(second_half)))
    return Plan("future", [_after_cut(data, targets, runs[:MOST_RUNS_AHEAD]) for runs in stretches], [])


def _why_no_level(data: Data, specs: list[Spec]) -> str | None:
    """Return why no level can be left out, if that is so."""
    standards = data.standards
    count = _as_targets(data, specs).level.nunique()
    if count < 3 or (is_continuous(standards) and levels_in_a_run(standards) < 3):
        return "no standard lies between two others"
    simplest = min((spec.curve for spec in specs), key=lambda curve: CURVES[curve].levels_needed)
    if count <= CURVES[simplest].levels_needed:
        return f"a {simplest} curve needs all {count} levels"
    return None


def _remedies(data: Data, specs: list[Spec]) -> str:
    """Return what else this record allows."""
    run_count = data.standards.run.nunique()
    possible = [kind for kind, fewest in FEWEST_RUNS.items() if run_count >= fewest]
    if _why_no_level(data, specs) is None:
        possible.append("level")
    checks = "name samples of known value with checks= (--check)"
    if possible:
        return f"use {spelled('leave_out', possible[0])}, or {checks}"
    return checks


def default_leave_out(data: Data, specs: list[Spec]) -> tuple[str | None, list[str]]:
    """Levels if the record allows; or else runs, or else nothing if it has checks, with a note that says so."""
    reason = _why_no_level(data, specs)
    if reason is not None and data.has_checks and data.standards.run.nunique() < FEWEST_RUNS["run"]:
        return None, [f"No level can be left out, since {reason}. Only the checks were scored."]
    if reason is None or data.standards.run.nunique() < FEWEST_RUNS["run"]:
        return "level", []
    return "run", [f"No level can be left out, since {reason}. Every other run was left out instead."]


def hiding_plan(data: Data, leave_out: str, specs: list[Spec]) -> Plan:
    """Return the folds that hide standards, unless the record cannot spare them."""
    require_choice("leave_out", leave_out, LEAVE_OUT)
    targets = _as_targets(data, specs)
    if leave_out == "level":
        reason = _why_no_level(data, specs)
        if reason is not None:
            more = "a third level" if levels_in_a_run(data.standards) < 3 else "a level"
            raise DataError(
                f"{data.source}: {reason}, so no level can be left out. Add {more}, or {_remedies(data, specs)}."
            )
        return _by_level(data, targets)
    run_count = data.standards.run.nunique()
    if run_count < FEWEST_RUNS[leave_out]:
        raise DataError(
            f'{data.source}: leave_out="{leave_out}" needs {FEWEST_RUNS[leave_out]} runs, and the record has '
            f"{counted(run_count, 'run')}. Add runs, or {_remedies(data, specs)}."
        )
    return _by_run(data, targets) if leave_out == "run" else _by_future(data, targets)


def _require_checks(data: Data, known: KnownValues, specs: list[Spec]) -> None:
    unknowns = data.unknowns
    labels = [label for label in unknowns["sample"][unknowns.n > 0].unique() if label]
    for label in known:
        if label not in labels:
            present = (
                f"The labels are {listed([quoted(each) for each in labels])}." if labels else "No unknown has a label."
            )
            raise DataError(
                f"{data.source}: no unknown with a reading is labelled {quoted(label)}. {present} A check is a row "
                "with its label in the sample column, and nothing in x."
            )
        if any(label in spec.drift_monitors for spec in specs):
            raise DataError(
                f"{quoted(label)} is a drift monitor, so it corrects the curve and cannot also test it. Name another "
                "sample as the check."
            )


def checks_plan(data: Data, known: KnownValues, specs: list[Spec]) -> Plan:
    """Return one fold that hides nothing. A check's replicates stay one unknown, under the row of the first."""
    _require_checks(data, known, specs)
    readings = data.unknown_readings.dropna(subset="y")
    stated = stated_values(readings, known)
    monitors = [label for spec in specs for label in spec.drift_monitors]
    checks = readings[stated.value.notna() & ~readings["sample"].isin(monitors)].drop_duplicates("unknown")
    stated = stated.loc[checks.index]
    targets = checks[["time"]].assign(x=stated.value, x_sd=stated.sd, level=stated.value, check=checks["sample"])
    return Plan("checks", [Fold("for the checks", data, targets, _no_rows(data))] if len(targets) else [], [])
