"""From a problem to its ``StateSpaceModel``: the readings in order, the steps, and the states that the spec needs."""

from typing import Any, NamedTuple

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.axes import stated_variance
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.run_membership import extents
from dyncal_pymc.model.state_space_model import StateSpaceModel, waves
from dyncal_pymc.polynomials import derivative

MOST_LEVELS = 16
BEFORE_BREAK, AFTER_BREAK, READ = range(3)


class _Readings(NamedTuple):
    """Sorted by all but the last two."""

    time: FloatArray
    group: IntArray
    which: IntArray
    x: FloatArray
    y: FloatArray
    known: FloatArray
    x_var: FloatArray
    certified: FloatArray
    row: IntArray


def _readings(problem: Problem, joint: bool) -> _Readings:
    series, standards, units = problem.series, problem.standards, problem.units
    known, x_var = stated_variance(standards, "y", units.y), stated_variance(standards, "x", units.x)
    certified = x_var
    if x_var.any():
        slope = derivative(series.x, len(problem.signal)) @ problem.signal
        slope *= 1 if problem.logistic is None else problem.logistic[1] * series.x * (1 - series.x)
        certified = x_var * slope**2
    group, row = standards.run.to_numpy() * problem.spec.run_effects, standards.index.to_numpy()
    found = _Readings(series.time, group, np.full(len(row), -1), problem.x, series.y, known, x_var, certified, row)
    if joint:
        unknowns, (y, of, known, row), zero = (
            problem.unknowns,
            problem.unknowns.readings,
            0 * problem.unknowns.readings.y,
        )
        more = _Readings(unknowns.time[of], unknowns.group[of], of, zero, y, known, zero, zero, row)
        found = _Readings._make(map(np.append, found, more))
    order = np.lexsort(found[-3::-1])
    return _Readings._make(column[order] for column in found)


def _changes(*columns: np.ndarray) -> BoolArray:
    """Where any column differs from the row before, as all do in the first."""
    return np.any([np.diff(column, prepend=np.nan) != 0 for column in columns], axis=0)


def _gaps(problem: Problem) -> FloatArray:
    starts, ends = extents(problem.series.time, problem.standards.run.to_numpy())
    gaps = np.column_stack([np.maximum.accumulate(ends)[:-1], starts[1:]])
    return gaps[gaps[:, 1] > gaps[:, 0]]


def _steps(problem: Problem, readings: _Readings) -> tuple[IntArray, dict[str, Any], FloatArray]:
    """Each reading's step, the layout's arrays by step, and 1 at each step where the curve starts anew."""
    first, breaks = _changes(readings.time, readings.group), problem.breaks
    kind = np.repeat([READ, BEFORE_BREAK, AFTER_BREAK], [int(first.sum()), len(breaks), len(breaks)])
    times = np.concatenate([readings.time[first], breaks, breaks])
    group, order = np.append(readings.group[first], np.full(2 * len(breaks), -1)), np.lexsort((kind, times))
    kind, times, group = kind[order], times[order], group[order]
    read, starts = np.flatnonzero(kind == READ), np.flatnonzero(_changes(readings.group))
    if len(again := np.setdiff1d(starts, np.unique(readings.group, return_index=True)[1])):
        raise DataError(
            f"{problem.data.source}, {problem.data.place(readings.row[again[0]])}: this run goes on after another has "
            "begun, and run effects need each run's readings together in time. Correct the run column, or use "
            "run_effects=False."
        )

    step, gaps, elapsed = read[first.cumsum() - 1], _gaps(problem), np.diff(times, prepend=times[0] - 1)
    gap, share, renewed = np.zeros(len(times), dtype=np.int64), np.zeros(len(times)), np.zeros(len(times))
    if len(gaps):
        gap = np.minimum(np.searchsorted(gaps[:, 1], times), len(gaps) - 1)
        share = elapsed / np.diff(gaps)[gap, 0] * ((times > gaps[gap, 0]) & (times <= gaps[gap, 1]))
    renewed[step[starts]], opens = 1, np.arange(len(times)) == 0
    arrays = {"times": times, "group": group, "elapsed": elapsed, "gap": gap, "share": share, "gaps": gaps}
    return step, arrays | {"renewed": renewed, "first_step": opens.astype(float)}, ((kind == AFTER_BREAK) | opens) * 1.0


def _levels(problem: Problem, readings: _Readings) -> tuple[FloatArray, FloatArray]:
    """A column for each level whose error has a state, and 1 for each reading whose level's error has none."""
    erring, level = (readings.which < 0) & (problem.learns_misfit | (readings.x_var > 0)), np.full(len(readings.x), -1)
    _, level[erring], counts = np.unique(
        (readings.x + 1j * readings.x_var)[erring], return_inverse=True, return_counts=True
    )
    common = np.sort([k for k in np.argsort(-counts, kind="stable")[:MOST_LEVELS] if counts[k] > 1])
    rows = (level[:, None] == common).astype(float)
    return rows, np.array(erring & ~rows.any(axis=1), dtype=float)


def arrange(problem: Problem, joint: bool = False) -> StateSpaceModel:
    """The layout of the standards, and with ``joint`` of the unknowns' readings too."""
    spec, series, readings = problem.spec, problem.series, _readings(problem, joint)
    step, by_step, anew = _steps(problem, readings)
    levels, loose = _levels(problem, readings)
    parts, which = problem.prior_constants.parts, np.array(readings.which)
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

    example, certified = levels.argmax(axis=0), readings.certified
    prior_var = anew[:, None] * placed("walk", start_var)
    prior_var[0] += placed("level", certified[example])
    columns = {name: getattr(readings, name) for name in ("row", "x", "y", "known")}
    plain = not (joint or spec.extensions or problem.data.stated_columns or sizes["shared"])
    return StateSpaceModel(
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
