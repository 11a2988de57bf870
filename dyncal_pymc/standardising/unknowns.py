"""The unknowns on the standardised scale, with their runs, their tracks and their prior."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.censoring import censored_sides, sides_of_unknowns
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.record.runs import Runs
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.model.record.unknowns import SILENT, STANDARD_PRIOR, UnknownReadings, Unknowns
from dyncal_pymc.model.scaling import Scale, snap, stated_variance
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.standardising.standards import in_time_units

# The sd of an unknown's wide prior, in ranges of the standards. On a log axis, one range is decades already.
PRIOR_SD = 2.0
LOG_PRIOR_SD = 1.0
# Every value on a logistic's plateau explains a response near it, so a wider prior would draw results out there.
LOGISTIC_PRIOR_SD = 0.4


class PreparedUnknowns(NamedTuple):
    """``unknowns`` holds these ``rows`` of ``data.unknowns``. ``tracks`` names its tracks."""

    unknowns: Unknowns
    rows: IntArray
    tracks: list[str]


def _prior(spec: Spec, scale: Scale, span: tuple[float, float]) -> tuple[float, float] | None:
    """Return the standardised mean and sd. A wide prior follows the standards' range, and not their spread."""
    if not isinstance(spec.x0_prior, str):
        mean, sd = spec.x0_prior
        return (mean - scale.centre) / scale.spread, sd / scale.spread
    if spec.x0_prior == "learnt":
        return None
    if not spec.wide_priors:
        return STANDARD_PRIOR
    low, high = span
    on_log_axis = LOGISTIC_PRIOR_SD if spec.family.levels_off else LOG_PRIOR_SD
    return (low + high) / 2, (high - low) * (on_log_axis if scale.log else PRIOR_SD)


def _tracks(labels: pd.Series, spec: Spec) -> tuple[IntArray, list[str]]:
    """Return each unknown's track or −1, and the tracks' names."""
    if spec.track is None:
        return np.full(len(labels), -1), []
    repeated = labels.where((labels != "") & labels.duplicated(keep=False))
    track, names = pd.factorize(repeated, sort=True)
    if not len(names):
        raise DataError(
            f'track="{spec.track}" follows a labelled sample over time, but no label occurs at two different times. '
            "Give the sample's readings one label in the sample column."
        )
    return np.asarray(track, dtype=np.int64), list(names)


def _with_borrowed_variances(own: FloatArray, y: FloatArray, standards: pd.DataFrame, scale: Scale) -> FloatArray:
    """If every standard states its sd, an unknown that does not has that of the standards which read like it."""
    of_standards = stated_variance(standards, "y", scale)
    if not of_standards.all():
        return own
    each = pd.DataFrame({"y": scale.inward(standards.y), "sd": of_standards**0.5})
    levels = each.groupby(standards.x).median().sort_values("y")
    borrowed = np.interp(y, levels.y, levels.sd).astype(np.float32) ** 2
    return np.where(own > 0, own, borrowed)


def _in_order(data: Data, rows: IntArray, spec: Spec, constants: PriorConstants) -> pd.DataFrame:
    """Return the unknowns' readings, each with its unknown's ``place`` among ``rows``. None is beyond a limit."""
    read = data.unknown_readings.dropna(subset="y")
    read = read.assign(place=pd.Index(rows).get_indexer(read.unknown), side=censored_sides(read))
    if any(limit is not None for limit in constants.limits):
        read = read.assign(y=read.y.clip(*constants.limits))
    read = read.sort_values([name for name in ("place", "y", "side", "y_sd") if name in read])
    if spec.rounding and constants.rounded_to:
        # Replicates that are all rounded alike say no more than one of them.
        are_identical = (read.groupby("place")[["y", "side"]].transform("nunique") == 1).all(axis=1)
        read = read[~(are_identical & read.place.duplicated())]
    return read


def _clipped(read: pd.DataFrame, count: int, constants: PriorConstants) -> IntArray:
    sides = constants.limits.side(read.y.to_numpy()) * (read.side == 0)
    return np.sign(np.bincount(read.place, sides, count)).astype(np.int64)


def _readings(
    read: pd.DataFrame, censored: IntArray, standards: pd.DataFrame, constants: PriorConstants
) -> UnknownReadings:
    """Return an unknown that is wholly ``censored`` is read as if its responses were its limits, which bounds it."""
    scale = constants.units.y
    y = snap(scale.inward(read.y), constants.resolution)
    stated_var = _with_borrowed_variances(stated_variance(read, "y", scale), y, standards, scale)
    unknown = np.array(read.place, dtype=np.int64)
    side = np.where(censored[unknown] == 0, read.side, 0)
    return UnknownReadings(y, unknown, stated_var, read.index.to_numpy(), side)


def prepare_unknowns(
    data: Data,
    spec: Spec,
    standards: pd.DataFrame,
    constants: PriorConstants,
    span: tuple[float, float],
    runs: Runs | None,
) -> PreparedUnknowns:
    """Return the unknowns that have a reading, in an order that does not depend on the file's."""
    read = data.unknowns[data.unknowns.n > 0].sort_values(["time", "sample", "y"], kind="stable")
    rows = np.array(read.index, dtype=np.int64)
    track, tracks = _tracks(read["sample"].mask(read["sample"].isin(spec.drift_monitors), ""), spec)
    each_reading = _in_order(data, rows, spec, constants)
    clipped = _clipped(each_reading, len(rows), constants)
    censored = sides_of_unknowns(each_reading.side.to_numpy(), each_reading.place.to_numpy(), len(rows))
    if spec.track == "constant":
        # The other readings of its track bound it on the other side.
        censored[(track >= 0) & np.isin(track, track[(censored == 0) & (clipped == 0)])] = 0
    readings = _readings(each_reading, censored, standards, constants)
    run = np.zeros_like(rows)
    if runs is not None:
        run = runs.of_unknowns[rows]
        in_dead_run = np.isin(run, runs.dead)
        readings.stated_var[in_dead_run[readings.unknown]] = SILENT
    unknowns = Unknowns(
        time=in_time_units(data.clock(read.time), constants),
        run=run,
        # A bound would drag the rest of its track.
        track=np.where((clipped == 0) & (censored == 0), track, -1),
        clipped=clipped,
        censored=censored,
        readings=readings,
        direction=constants.direction,
        span=span,
        prior=_prior(spec, constants.units.x, span),
        walks=len(tracks) if spec.track == "walk" else 0,
    )
    return PreparedUnknowns(unknowns, rows, tracks)
