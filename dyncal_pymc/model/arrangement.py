"""From a problem to its ``Layout``: the readings in order, the filter's steps, and the states that the spec needs."""

from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.curves import derivative
from dyncal_pymc.core.layout import Layout, waves
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.axes import stated_variance
from dyncal_pymc.model.problem import Problem

MOST_LEVELS = 16
BEFORE_BREAK, AFTER_BREAK, READ = range(3)


def _readings(problem: Problem, joint: bool) -> pd.DataFrame:
    series, standards, units = problem.series, problem.standards, problem.units
    slope = derivative(series.x, len(problem.signal)) @ problem.signal
    if problem.logistic is not None:
        slope *= problem.logistic[1] * series.x * (1 - series.x)
    table = {"row": standards.index, "time": series.time, "x": problem.x, "y": series.y, "which": -1}
    table |= {
        "group": standards.run.to_numpy() * problem.spec.run_effects,
        "known": stated_variance(standards, "y", units.y),
    }
    x_var = stated_variance(standards, "x", units.x)
    frames = [pd.DataFrame(table | {"x_var": x_var, "certified": x_var * slope**2})]
    if joint:
        unknowns, (y, of, known, row) = problem.unknowns, problem.unknowns.readings
        table = {"row": row, "time": unknowns.time[of], "x": 0.0, "y": y, "which": of, "group": unknowns.group[of]}
        frames.append(pd.DataFrame(table | {"known": known, "x_var": 0.0, "certified": 0.0}))
    return pd.concat(frames).sort_values(["time", "group", "which", "x", "y", "known", "x_var"], ignore_index=True)


def _steps(problem: Problem, readings: pd.DataFrame) -> tuple[np.ndarray, dict[str, Any], FloatArray]:
    """Each reading's step, the layout's arrays by step, and 1 at each step where the curve starts anew."""
    moments = readings[["time", "group"]].drop_duplicates().assign(kind=READ)
    knots = [pd.DataFrame({"time": problem.breaks, "group": -1, "kind": kind}) for kind in (BEFORE_BREAK, AFTER_BREAK)]
    steps = pd.concat([moments, *knots]).sort_values(["time", "kind", "group"], ignore_index=True)
    read, times = steps[steps.kind == READ], np.array(steps.time, dtype=float)
    renewed = read.group != read.group.shift()
    if (again := read.group[renewed].duplicated()).any():
        row = readings.row[
            (readings.time == read.time[again.idxmax()]) & (readings.group == read.group[again.idxmax()])
        ].iloc[0]
        raise DataError(
            f"{problem.data.source}, {problem.data.place(row)}: this run goes on after another has begun, and run "
            "effects need each run's readings together in time. Correct the run column, or use run_effects=False."
        )

    runs = pd.Series(problem.series.time).groupby(problem.standards.run.to_numpy())
    gaps = np.column_stack([runs.max().cummax().to_numpy()[:-1], runs.min().to_numpy()[1:]])
    gaps = gaps[gaps[:, 1] > gaps[:, 0]]
    elapsed = np.diff(times, prepend=times[0] - 1)
    gap, share = np.zeros(len(times), dtype=np.int64), np.zeros(len(times))
    if len(gaps):
        gap = np.minimum(np.searchsorted(gaps[:, 1], times), len(gaps) - 1)
        share = elapsed / np.diff(gaps)[gap, 0] * ((times > gaps[gap, 0]) & (times <= gaps[gap, 1]))
    arrays = {
        "times": times,
        "group": np.array(steps.group),
        "elapsed": elapsed,
        "gap": gap,
        "share": share,
        "gaps": gaps,
        "first_step": (np.arange(len(times)) == 0).astype(float),
    }
    arrays["renewed"] = np.array(renewed.reindex(steps.index, fill_value=False), dtype=float)
    step = read.index.to_numpy()[(readings[["time", "group"]].diff() != 0).any(axis=1).cumsum() - 1]
    return step, arrays, np.array((steps.kind == AFTER_BREAK) | (steps.index == 0), dtype=float)


def _levels(problem: Problem, readings: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
    """A column for each level whose error has a state, and 1 for each reading whose level's error has none."""
    erring = (readings.which < 0) & (problem.learns_misfit | (readings.x_var > 0))
    level = readings[erring].groupby(["x", "x_var"]).ngroup().reindex(readings.index, fill_value=-1).to_numpy()
    counts = np.bincount(level[erring], minlength=1)
    common = np.sort([k for k in np.argsort(-counts, kind="stable")[:MOST_LEVELS] if counts[k] > 1])
    rows = (level[:, None] == common).astype(float)
    return rows, np.array(erring & ~rows.any(axis=1), dtype=float)


def arrange(problem: Problem, joint: bool = False) -> Layout:
    """The layout of the standards, and with ``joint`` of the unknowns' readings too."""
    spec, series, readings = problem.spec, problem.series, _readings(problem, joint)
    step, by_step, anew = _steps(problem, readings)
    levels, loose = _levels(problem, readings)
    parts, which = problem.settled.parts, np.array(readings.which)
    basis, start, start_var = series.walk.basis, series.walk.start, series.walk.start_var
    if spec.free_drift:
        basis, start_var = parts, np.full(len(start), spec.initial_var)
        start = np.linalg.lstsq(parts, series.walk.basis @ start)[0]
    shared = parts[:, :0] if problem.shared is None else problem.shared
    misfit = np.empty((len(which), 0))
    if joint and problem.learns_misfit:
        misfit = waves(problem.unknowns.y)[which] * (which >= 0)[:, None]

    sizes = {
        "effect": parts.shape[1] * spec.run_effects,
        "walk": len(start),
        "shared": shared.shape[1],
        "level": levels.shape[1],
        "wave": misfit.shape[1],
    }
    kind = np.repeat(list(sizes), list(sizes.values()))

    def placed(name: str, values: Any) -> Any:
        """``values`` in the states of one kind, with zeros in the rest."""
        whole = np.zeros((*np.shape(values)[:-1], len(kind)), dtype=np.asarray(values).dtype)
        whole[..., kind == name] = values
        return whole

    example, certified = levels.argmax(axis=0), readings.certified.to_numpy()
    prior_var = anew[:, None] * placed("walk", start_var)
    prior_var[0] += placed("level", certified[example])
    columns = {name: np.array(readings[name]) for name in ("row", "x", "y", "known")}
    plain = not (joint or spec.extensions or problem.data.stated_columns or sizes["shared"])
    return Layout(
        **columns,
        **by_step,
        **{f"is_{name}": (kind == name).astype(float) for name in sizes},
        which=which,
        step=step,
        loose=loose,
        loose_var=loose * certified,
        level_rows=placed("level", levels),
        wave_rows=placed("wave", misfit),
        prior_var=prior_var,
        columns=placed("walk", basis) + placed("effect", parts[:, : sizes["effect"]]) + placed("shared", shared),
        start=placed("walk", start),
        part=np.sum([placed(name, np.arange(sizes[name])) for name in ("effect", "walk", "shared")], axis=0),
        example=placed("level", example),
        signal=problem.signal,
        steepness=np.array(problem.steepness),
        plain=series if plain else None,
    )
