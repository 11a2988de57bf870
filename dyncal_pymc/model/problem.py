"""A record and a spec, turned into standardised arrays and the prior's constants. Every sampler starts here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, Handled, counted, quoted
from dyncal_pymc.model import axes, shapes
from dyncal_pymc.model import run_membership as membership
from dyncal_pymc.model.curves.roots import logistic
from dyncal_pymc.model.pooled_fit import (
    PooledFit,
    check_response,
    choose_direction,
    noise_bound,
    pooled_fit,
    require_levels,
)
from dyncal_pymc.model.scaling import Scale, Units, snap
from dyncal_pymc.model.spec import COEFFICIENTS, Spec, as_clock, as_duration
from dyncal_pymc.model.unknowns import SILENT, UnknownReadings, Unknowns
from dyncal_pymc.polynomials import powers
from dyncal_pymc.statespace.walk_series import WalkPrior, WalkSeries

FINE = 2.0**-30


class PriorConstants(NamedTuple):
    """The constants that a first record settles, and that its updates keep. All but ``units`` are standardised.

    ``time_unit`` is in the units of ``Data.clock``, and ``resolution`` is what readings are rounded to. For a 4pl
    curve, ``logistic`` is a first midpoint and slope. ``parts`` has a column for offset, gain and shape, and ``top``
    is the signal at its highest.
    """

    units: Units
    resolution: float
    time_unit: float
    max_noise_var: float
    prior_scale: float
    signal: FloatArray
    logistic: tuple[float, float] | None
    walk: WalkPrior
    parts: FloatArray
    top: float
    direction: int


@dataclass(frozen=True, eq=False)
class Problem:
    """Standardised readings and constants.

    ``x`` and ``series`` follow ``standards``, which leaves out dead runs. ``series`` is the paper's model of them;
    for a 4pl curve, as a line in the logistic. ``unknowns`` holds the rows ``rows`` of ``data.unknowns``, in an order
    that does not depend on the file's, and ``tracks`` names its tracks. ``shared`` is None for an instrument by
    itself. Among others, it has a column for each part of the drift that they share.
    """

    data: Data
    spec: Spec
    standards: pd.DataFrame
    prior_constants: PriorConstants
    breaks: FloatArray
    pooled: PooledFit
    x: FloatArray
    series: WalkSeries
    unknowns: Unknowns
    rows: IntArray
    tracks: list[str]
    warnings: tuple[str, ...]
    shared: FloatArray | None = None

    @property
    def units(self) -> Units:
        return self.prior_constants.units

    @property
    def max_noise_var(self) -> float:
        return self.prior_constants.max_noise_var

    @property
    def signal(self) -> FloatArray:
        return self.prior_constants.signal

    @property
    def logistic(self) -> tuple[float, float] | None:
        return self.prior_constants.logistic

    @property
    def constants(self) -> dict[str, Any]:
        """What the standards settled, as arguments of ``Spec``."""
        spec, spread, basis = self.spec, self.units.y.spread, self.series.walk.basis
        shape = basis[-COEFFICIENTS["origin"] :] if spec.curve == "origin" else basis
        constants = {
            "time_unit": as_duration(self.data, self.prior_constants.time_unit),
            "x_scaling": self.units.x[:2],
            "y_scaling": self.units.y[:2],
        }
        if spec.bounds_noise:
            constants["max_noise_var"] = self.max_noise_var * spread**2
        if not spec.free_drift:
            constants["drift_shape"] = tuple(map(tuple, (shape @ shape.T).tolist()))
        if spec.extensions:
            constants |= {
                "prior_scale": self.prior_constants.prior_scale * spread,
                "signal": tuple(self.signal.tolist()),
            }
        return constants

    @property
    def parameters(self) -> list[str]:
        """The names that mean something to the filter. A user's own variable may have any other."""
        return [*self.spec._parameters, *["noise_weight"] * self.spec.outliers, *["shared_sd"] * self.shares_drift]

    @property
    def shares_drift(self) -> bool:
        return self.shared is not None and bool(self.shared.size)

    @property
    def steepness(self) -> float:
        """The standardised slope of a logistic whose Hill slope is one, or 0 for any other curve."""
        if self.logistic is None:
            return 0.0
        return float(np.sign(self.logistic[1]) * np.float32(np.log(10) * self.units.x.spread))

    @cached_property
    def learns_misfit(self) -> bool:
        """With fewer than two repeated levels to spare, the prior would set every width."""
        needed = COEFFICIENTS[self.spec.curve] + 2
        return self.spec.standard_errors and bool((np.unique(self.x, return_counts=True)[1] > 1).sum() >= needed)

    @property
    def times(self) -> pd.Index:
        """``series.times`` as the user gave them."""
        return pd.Index(self.standards.time.iloc[np.unique(self.series.step, return_index=True)[1]])

    def keeping(self, kept: BoolArray) -> Self:
        """The same problem with only some of its unknowns."""
        return replace(self, unknowns=self.unknowns.take(kept), rows=self.rows[kept])


def time_unit_of(data: Data, spec: Spec) -> float:
    if spec.time_unit is not None:
        return as_clock(data, "time_unit", spec.time_unit)
    run = data.standards.run.to_numpy()
    middles = np.bincount(run, data.clock(data.standards.time)) / np.bincount(run)
    if np.ptp(middles) > 0:
        return float(np.ptp(middles)) / (len(middles) - 1)
    return float(np.ptp(data.clock(data.table.time))) or 1.0


def _breaks(data: Data, spec: Spec) -> FloatArray:
    """The stated breaks on the data's clock."""
    times = []
    for moment in spec.breaks:
        if isinstance(moment, pd.Timestamp) != data.dated:
            kind = 'dates, such as "2024-01-31 14:05"' if data.dated else "numbers"
            raise DataError(f"{data.source}: the times are {kind}, so the break {quoted(moment)} must be one too.")
        if data.dated and (moment.tz is None) != (data.table.time.dt.tz is None):
            raise DataError(f"The break {quoted(moment)} must have a time zone if the data's times do, and else none.")
        times.append(data.clock(pd.Series([moment]))[0])
    return np.unique(np.array(times, dtype=float))


def _walk(spec: Spec, u: FloatArray, runs: int, span: FloatArray, scale: Scale) -> WalkPrior:
    if spec.drift_shape is None:
        root = np.linalg.qr(powers(u, len(span)) @ span, mode="r") / np.sqrt(runs)
    elif (shape := np.asarray(spec.drift_shape)).ndim == 1:
        root = powers(snap(scale.inward(shape), 2.0**-40), len(span)) @ span
    else:
        root = np.linalg.inv(np.linalg.cholesky(shape))
    walk = WalkPrior.from_root(root, spec.initial_mean, spec.initial_var)
    return replace(walk, basis=span @ walk.basis)


def _unknown_readings(
    data: Data, rows: IntArray, standards: pd.DataFrame, scale: Scale, resolution: float
) -> UnknownReadings:
    """If every standard states its sd, an unknown that does not has that of the standards which read like it."""
    read = data.unknown_readings.dropna(subset="y")
    read = read.assign(place=pd.Index(rows).get_indexer(read.unknown))
    read = read.sort_values(["place", "y", *(["y_sd"] if "y_sd" in read else [])])
    y, known = snap(scale.inward(read.y), resolution), axes.stated_variance(read, "y", scale)
    if (of_standards := axes.stated_variance(standards, "y", scale)).all():
        levels = pd.DataFrame({"y": scale.inward(standards.y), "sd": of_standards**0.5}).groupby(standards.x).median()
        known = np.where(known > 0, known, np.interp(y, *levels.sort_values("y").to_numpy().T).astype(np.float32) ** 2)
    return UnknownReadings(y, np.array(read.place, dtype=np.int64), known, read.index.to_numpy())


def _tracks(labels: pd.Series, spec: Spec) -> tuple[IntArray, list[str]]:
    repeated = labels.where((labels != "") & labels.duplicated(keep=False) & (spec.track is not None))
    track, names = pd.factorize(repeated, sort=True)
    if spec.track is not None and not len(names):
        raise DataError(
            f'track="{spec.track}" follows a labelled sample over time, but no label is at two times. Give the '
            "sample's readings one label in the sample column."
        )
    return np.asarray(track, dtype=np.int64), list(names)


def _resolution(x: FloatArray, y: FloatArray, span: FloatArray) -> float:
    rough = pooled_fit(x, y, span)
    return float(max(min(FINE, 1e-6 * np.sqrt(rough.squares / len(y))), 1e-20) if rough.freedom else FINE)


def prepare(data: Data, spec: Spec | None, prior_constants: PriorConstants | None = None) -> Problem:
    """Check that the record can be calibrated under the spec, and settle every constant unless they are given."""
    spec = checked_spec(data, spec)
    require_one_instrument(data, spec)
    dead = membership.dead_runs(data) if spec.run_effects else np.empty(0, dtype=np.int64)
    standards = data.standards[~data.standards.run.isin(dead)]
    require_levels(data, standards, spec.curve)
    axes.require_logarithms(data, spec)
    units = prior_constants.units if prior_constants else axes.units_of(data, standards, spec)
    x, y = axes.standardised_x(standards.x, units.x), units.y.inward(standards.y.to_numpy())
    span = snap(shapes.family(spec.curve, units.x), 2.0**-44)
    resolution = prior_constants.resolution if prior_constants else _resolution(x, y, span)
    x, y = snap(x, resolution), snap(y, resolution)

    bend = prior_constants.logistic if prior_constants else shapes.fit_logistic(x, y) if spec.curve == "4pl" else None
    u = x if bend is None else logistic(x, *bend)
    fit = pooled_fit(u, axes.tamed(x, y) if spec.outliers else y, span, spent=2 * (bend is not None))
    x_span = axes.span_of(x, spec, units.x)
    # New rows that spoil a fitted record's curve are for its control chart to name.
    spoilt = prior_constants is not None and not fit.follows
    weak = check_response(data, fit, refusing=not spoilt)
    max_noise_var, few = noise_bound(data, spec, fit, units.y, prior_constants and prior_constants.max_noise_var)
    direction, turning = (0, []) if spoilt else choose_direction(data, spec, fit.curve, x_span, units.x, bend)
    if prior_constants is None:
        prior_scale = np.sqrt(fit.noise_bound if fit.freedom and not fit.exact else max_noise_var) / 2
        if spec.prior_scale is not None:
            prior_scale = np.float32(spec.prior_scale / units.y.spread)
        signal = np.array(spec.signal or shapes.signal_of(shapes.typical_curve(u, y, span), u, spec.curve))
        prior_constants = PriorConstants(
            units=units,
            resolution=resolution,
            time_unit=time_unit_of(data, spec),
            max_noise_var=max_noise_var,
            prior_scale=float(prior_scale),
            signal=signal,
            logistic=bend,
            walk=_walk(spec, u, standards.run.nunique(), span, units.x),
            parts=shapes.part_basis(signal, u, spec.curve),
            top=float(np.abs(powers(u, len(signal)) @ signal).max()),
            direction=direction,
        )
    time_unit = prior_constants.time_unit
    series = WalkSeries(snap(data.clock(standards.time) / time_unit, FINE), u, y, prior_constants.walk)

    prior = (0.0, 1.0) if spec.x0_prior == "standard" else None
    if not isinstance(spec.x0_prior, str):
        prior = ((spec.x0_prior[0] - units.x.centre) / units.x.spread, spec.x0_prior[1] / units.x.spread)
    read = data.unknowns[data.unknowns.n > 0].sort_values(["time", "sample", "y"], kind="stable")
    rows, (track, tracks) = np.array(read.index, dtype=np.int64), _tracks(read["sample"], spec)
    group = membership.runs_of_unknowns(data, spec)[rows] if spec.run_effects else np.zeros_like(rows)
    readings, silent = _unknown_readings(data, rows, standards, units.y, resolution), np.isin(group, dead)
    readings.known[silent[readings.unknown]] = SILENT
    time, walks = snap(data.clock(read.time) / time_unit, FINE), len(tracks) * (spec.track == "walk")
    unknowns = Unknowns(time, group, track, readings, prior_constants.direction, x_span, prior, walks)

    breaks = _breaks(data, spec)
    of_runs = [
        *map(Handled, membership.dead_warning(data, dead, int(silent.sum()))),
        *membership.time_warnings(data, standards, breaks),
    ]
    return Problem(
        data=data,
        spec=spec,
        standards=standards,
        prior_constants=prior_constants,
        breaks=snap(breaks / time_unit, FINE),
        pooled=fit,
        x=x,
        series=series,
        unknowns=unknowns,
        rows=rows,
        tracks=tracks,
        warnings=(*weak, *few, *turning, *of_runs),
    )


def require_one_instrument(data: Data, spec: Spec) -> None:
    if len(names := data.instruments) > 1:
        raise DataError(
            f"{data.source} holds {counted(len(names), 'instrument')}, and this works on one. Pick it with "
            f"data.by_instrument[{quoted(names[0])}], or with --where."
        )
    if spec.shared_drift:
        raise DataError(
            f"{data.source}: shared_drift needs several instruments, fitted together. Name their column with "
            "instrument= (--instrument), or leave it out."
        )


def checked_spec(data: Data, spec: Spec | None) -> Spec:
    """The spec or its default, once both arguments are known to be of the right kind."""
    if not isinstance(data, Data):
        raise DataError(f"data cannot be a {type(data).__name__}. Make it with dc.read(…) or dc.Data.from_arrays(…).")
    if not isinstance(spec, Spec | None):
        raise DataError(f'spec cannot be a {type(spec).__name__}. Make it with dc.Spec(curve="…").')
    data.require_standards()
    return spec or Spec()
