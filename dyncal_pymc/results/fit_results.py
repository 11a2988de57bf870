"""``FitResults``: all that a fit holds, and its tables.

A method finds an *estimate* for each instrument: a ``Posterior``, or for least squares a ``StaticEstimate``. One
instrument is a collection of one. Updating, planning, plots, the report and saving all work on this record, and
``Fit`` is the same record with a method for each of those.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import cloudpickle
import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.table import ALONE, Data, rows_of
from dyncal_pymc.errors import (
    DataError,
    counted,
    quoted,
    require_probability,
)
from dyncal_pymc.findings import NOT_CONVERGED, Finding, HasFindings, by_instrument
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results.check_scores import check_warnings, with_check_scores
from dyncal_pymc.results.flagging import with_flag
from dyncal_pymc.results.original_samples import OriginalSamples
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.static_estimate import StaticEstimate
from dyncal_pymc.results.update_history import Update, UpdateHistory

type Estimate = Posterior | StaticEstimate

# The probability of the intervals in a saved table, and the columns that depend on it.
REPORTED_PROB = 0.95
OF_THE_INTERVAL = ["lower", "upper", "flag"]


@dataclass(frozen=True, eq=False, repr=False)
class FitResults(HasFindings):
    """The inputs of a fit, and what was found from them.

    Attributes:
        data: The readings.
        spec: The model, with the curve and axes that were chosen if it left them open.
        options: The arguments of ``calibrate`` that repeat the fit.
        findings: Each reason to doubt the result, with its code.
        estimates: What was found for each instrument, by name. An instrument by itself has the name ``ALONE``.
        fleet_variables: The draws of several instruments that were sampled together, standardised and shaped
            (chain, draw, ...). Otherwise empty.
        history: What the updates have done.
        is_member: Whether this is one instrument's part of a fit of several.
        saved_by: For a fit that was loaded from a file, the release that wrote it.
        is_compact: Whether it comes from a compact file, and so lacks the draws of the unknowns that were saved there.
        choice: Which curve was chosen and why, if the spec left it open.
        reported: Results that a file held, by ``data.first_rows``. They stand in the place of what the estimates give.
    """

    data: Data
    spec: Spec
    options: dict[str, Any]
    findings: list[Finding]
    estimates: Mapping[str, Estimate]
    fleet_variables: dict[str, FloatArray] = field(default_factory=dict)
    history: UpdateHistory = field(default_factory=UpdateHistory)
    is_member: bool = False
    saved_by: str | None = None
    is_compact: bool = False
    choice: str = ""
    reported: pd.DataFrame = field(default_factory=pd.DataFrame)
    _summaries: dict[float, pd.DataFrame] = field(default_factory=dict, init=False)

    @property
    def method(self) -> str:
        """The method that made this fit."""
        return str(self.options["method"])

    @property
    def updates(self) -> list[Update]:
        """What each ``update`` did, oldest first."""
        return list(self.history.updates)

    @property
    def has_several(self) -> bool:
        """Whether the fit is of several instruments."""
        return len(self.estimates) > 1

    @property
    def pools_unknowns(self) -> bool:
        """Whether each unknown's value depends on the readings of the others."""
        return self.spec.track is not None or self.spec.x0_prior == "learnt"

    @property
    def constants(self) -> dict[str, Any]:
        """The constants that the standards settled, as arguments of ``Spec``; by name for several instruments."""
        if self.has_several:
            return {name: estimate.constants for name, estimate in self.estimates.items()}
        return self.estimate.constants

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The sampler's diagnostics, such as ``effective_size``. Instruments that are sampled together share them."""
        first = next(iter(self.estimates.values()))
        return first.diagnostics

    # One instrument, or each of several.

    @property
    def estimate(self) -> Estimate:
        """The estimate of the only instrument."""
        self.require_one()
        return self.estimates[ALONE]

    def posterior(self, purpose: str) -> Posterior:
        """Return the only instrument's posterior. If there is none, the error names the ``purpose`` that needs it."""
        self.require_one()
        return self.posteriors(purpose)[ALONE]

    def posteriors(self, purpose: str) -> dict[str, Posterior]:
        """Return each instrument's posterior, by name."""
        posteriors = {}
        for name, estimate in self.estimates.items():
            if not isinstance(estimate, Posterior):
                raise DataError(
                    f'{purpose} needs a posterior, which a static fit lacks. Use method="nuts", with '
                    "Spec.paper(drift=False) for a fixed curve."
                )
            posteriors[name] = estimate
        return posteriors

    @cached_property
    def instruments(self) -> dict[str, Self]:
        """For several instruments, each one's part of the fit by name. Otherwise empty."""
        return {name: self._member(name) for name in self.estimates if name != ALONE}

    def _member(self, name: str) -> Self:
        own = {
            "data": self.data.records[name],
            "findings": self._findings_of(name),
            "estimates": {ALONE: self.estimates[name]},
        }
        return replace(self, **own, fleet_variables={}, is_member=True, saved_by=None)  # type: ignore[arg-type]

    def _findings_of(self, name: str) -> list[Finding]:
        return [replace(finding, instrument=ALONE) for finding in self.findings if finding.instrument in (name, ALONE)]

    def attributed(self, findings: list[Finding]) -> list[Finding]:
        """Return new findings about this instrument, under its name if it is one of several."""
        return [replace(each, instrument=self.data.instruments[0]) for each in findings] if self.is_member else findings

    def each(self, table_of: Callable[[Self], pd.DataFrame]) -> pd.DataFrame:
        """Return the table of one instrument, or those of all under a first column ``instrument``."""
        if not self.has_several:
            return table_of(self)
        tables = {name: table_of(member) for name, member in self.instruments.items()}
        table = pd.concat(tables, names=["instrument"]).reset_index("instrument")
        return table if table.index.name else table.reset_index(drop=True)

    # Refusals of what a fit of this kind cannot do.

    def require_one(self) -> None:
        if self.has_several:
            raise DataError(
                f"This fit has {counted(len(self.estimates), 'instrument')}, but this needs a single instrument. Use "
                f"fit.instruments[{quoted(self.data.instruments[0])}], or another instrument."
            )

    def require_whole(self, purpose: str) -> None:
        if self.is_member:
            raise DataError(
                f"{purpose} needs the whole fit, and this is one instrument's part. Use the fit that it came from."
            )

    def require_updated(self) -> None:
        if not self.history.latest:
            raise DataError("latest=True picks the rows of the last update, and this fit has had none. Leave it out.")

    # Tables.

    def unknowns(self, prob: float = 0.95, *, latest: bool = False) -> pd.DataFrame:
        """Return the unknowns: ``time``, ``sample``, ``n``, ``estimate``, ``sd``, ``lower``, ``upper``, ``flag``.

        ``estimate`` is the posterior median, and the interval is equal-tailed with probability ``prob``. A static
        fit gives the root, its standard error and a confidence interval. If the data name their ``instrument``, so
        does the table. With ``latest``, it has only the unknowns among the rows of the last ``update``.

        A record with dilutions adds the column ``dilutions``, and one with checks ``check_value`` and ``check_score``.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.unknowns(prob=0.9)[["sample", "n", "estimate"]].round(0)
                sample  n  estimate
            0  unknown  5      10.0
        """
        require_probability("prob", prob)
        if latest:
            self.require_updated()
        used, empty = self._count_readings()
        samples = self.data.samples
        labels = samples[[name for name in ("time", "instrument", "sample") if name in samples]].assign(n=used)
        table = pd.concat([labels, self._summary(prob)], axis=1)
        # What is left of replicates once some were below a limit or over the range is no fair sample of them.
        table["flag"] = with_flag(table.flag, (used > 0) & (empty > 0), "readings_left_out")
        if latest:
            readings = self.data.unknown_readings
            portions = readings.unknown[readings.index.isin(self.history.latest)]
            table = table.iloc[np.unique(self.data.sample_numbers[portions])]
        return table.reset_index(drop=True)

    @cached_property
    def original_samples(self) -> dict[str, OriginalSamples]:
        """Each instrument's results, by name."""
        return {name: OriginalSamples(estimate, self.data.records[name]) for name, estimate in self.estimates.items()}

    def _count_readings(self) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each result, the readings that it rests on, and those that have no response."""
        data = self.data
        is_used = np.ones(len(data.unknowns), dtype=bool)
        if data.is_diluted:
            for name, samples in self.original_samples.items():
                is_used[rows_of(name, data.unknowns)] = samples.is_used
        readings = data.unknown_readings
        counts = ~readings.index.isin(self.history.held_back) & is_used[readings.unknown]
        has_response = readings.y.notna().to_numpy()
        result = data.sample_numbers[readings.unknown]
        used = np.bincount(result[counts & has_response], minlength=len(data.samples))
        empty = np.bincount(result[counts & ~has_response], minlength=len(data.samples))
        return used, empty

    def _summary(self, prob: float) -> pd.DataFrame:
        """Return each result's estimate, interval and flag. Sorting the draws is slow, so the last summary is kept."""
        if prob not in self._summaries:
            tables = {name: with_check_scores(own, own.table(prob)) for name, own in self.original_samples.items()}
            summary = pd.concat(table.set_axis(rows_of(name, self.data.samples)) for name, table in tables.items())
            self._summaries.clear()
            self._summaries[prob] = self._with_reported(summary.sort_index(), prob)
        return self._summaries[prob]

    def _with_reported(self, summary: pd.DataFrame, prob: float) -> pd.DataFrame:
        """Return the summary with whatever has been reported in its place."""
        for name in self.reported.columns.intersection(summary.columns):
            if prob == REPORTED_PROB or name not in OF_THE_INTERVAL:
                rows = self.data.first_rows
                reported = self.reported[name].reindex(rows).array
                summary = summary.assign(**{name: summary[name].mask(rows.isin(self.reported.index), reported)})
        return summary

    def checks(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the rows of ``unknowns`` that are check samples, with their ``recovery``: the estimate over the value.

        ``check_score`` is the number of sds by which the estimate lies above ``check_value``. Beyond ±2.8 it fails.

        Examples:
            >>> data = dc.read(dc.example("cadmium").table, checks={"unknown": 10})
            >>> dc.calibrate(data, seed=1).checks().recovery.round(1).tolist()
            [1.0]
        """
        if not self.data.has_checks:
            raise DataError(
                "This record has no checks. Read it with a column of sample types, or with checks={…} (--check)."
            )
        table = self.unknowns(prob).dropna(subset="check_value")
        recovery = table.estimate / table.check_value.where(table.check_value != 0)
        return table.assign(recovery=recovery).reset_index(drop=True)

    def residuals(self) -> pd.DataFrame:
        """Return, for each standard, its ``residual`` from what the others predict, in sds.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> list(fit.residuals())
            ['time', 'run', 'x', 'y', 'residual']
        """

        def of_one(member: FitResults) -> pd.DataFrame:
            standards = member.data.standards[["time", "run", "x", "y"]]
            return standards.assign(residual=member.estimate.residuals())

        return self.each(of_one)

    def budget(self) -> pd.DataFrame:
        """Return the unknowns' uncertainty by source: its typical ``sd`` in x, and its mean ``share`` of variance.

        Examples:
            >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
            >>> fit.budget().index.tolist()
            ['reading noise', 'curve', 'drift', 'standards']
        """
        return self.each(lambda member: member.estimate.budget())

    def coefficients(self) -> pd.DataFrame:
        """Return the curve by time: its posterior mean, or each least-squares fit with its ``residual_sd`` and ``df``.

        Examples:
            >>> fit = dc.calibrate(dc.simulate(20, seed=1), seed=1)
            >>> fit.coefficients().shape
            (20, 3)
        """
        return self.each(lambda member: member.estimate.coefficients())

    def covariates(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each covariate's effect on each ``part``, for a rise of one of its units from its ``reference`` value.

        The effect on the offset is in the units of y, and that on the gain in per cent.

        Examples:
            >>> table = dc.simulate(12, seed=1).table.eval("room = 20 + time % 3")
            >>> data = dc.read(table.eval("y = y + 0.1 * room"), covariates=["room"])
            >>> fit = dc.calibrate(data, dc.Spec.paper(covariates=["room"]), draws=200, seed=1)
            >>> fit.covariates().query("part == 'offset'").estimate.round(1).tolist()
            [0.1]
        """
        require_probability("prob", prob)
        if not self.spec.covariates:
            raise DataError('This fit has no covariates. Use Spec(covariates=["…"]), or --covariate.')
        return self.each(lambda member: member.posterior("A table of covariates").table_of("covariates", prob))

    def jumps(self, least: float = 0.5) -> pd.DataFrame:
        """Return the gaps between runs that hold a jump with a probability of at least ``least``.

        The jump came ``after`` one time and ``before`` the next. ``change`` is the posterior mean step in the
        response of the highest-reading standard.

        Examples:
            >>> table = dc.simulate(12, seed=1).table
            >>> stepped = table.assign(y=table.y + 0.3 * (table.time > 6))
            >>> fit = dc.calibrate(stepped, dc.Spec.paper(jumps=True), draws=200, seed=1)
            >>> fit.jumps().before.tolist()
            [7]
        """

        def of_one(member: FitResults) -> pd.DataFrame:
            table = getattr(member.estimate, "jumps", None)
            if table is None:
                raise DataError("This fit did not look for jumps. Use Spec(jumps=True), or --jumps.")
            return table[table.probability >= least].reset_index(drop=True)

        return self.each(of_one)

    def parameters_that_are(self, *sharing: str) -> list[str]:
        """Return the global parameters that several instruments share in these ways."""
        estimate = next(iter(self.estimates.values()))
        declared = estimate.problem.parameters.values() if isinstance(estimate, Posterior) else ()
        return [parameter.name for parameter in declared if parameter.is_global and parameter.sharing in sharing]

    def parameters(self) -> pd.DataFrame:
        """Return each instrument's own parameters, and then once those that they have in common."""
        if not self.has_several:
            return self.estimate.parameters()
        table = pd.concat({name: estimate.parameters() for name, estimate in self.estimates.items()})
        is_common = table.index.get_level_values(1).str.split("[").str[0].isin(self.parameters_that_are("common"))
        own = table[~is_common]
        own = own.set_axis([f"{quoted(name)} {parameter}" for name, parameter in own.index])
        common = table[is_common].droplevel(0)
        return pd.concat([own, common[~common.index.duplicated()]])

    # Findings.

    def criticised(self) -> Self:
        """Return the fit with what the reader and the checks of the model have found, and with their flags."""
        findings = list(self.data.reading.findings)
        if self.data.reading.gaps and self.spec.carry_over:
            text = (
                "The carry-over correction needs each previous reading, but the reader left out "
                f"{counted(self.data.reading.gaps, 'row')} as rinses or first injections. Keep them as unknowns, or "
                "leave carry_over out."
            )
            findings.append(Finding("gaps_in_sequence", text))
        findings += by_instrument({name: estimate.criticism() for name, estimate in self.estimates.items()})
        if self.data.has_checks:
            findings += check_warnings(self.unknowns())
        return replace(self, findings=[*findings, *self.findings]).flagged()

    def flagged(self, reported: IntArray | Sequence[int] = ()) -> Self:
        """Return the fit with the flags of its findings on every row of ``data.unknowns`` but those ``reported``."""
        estimates = dict(self.estimates)
        for name, estimate in self.estimates.items():
            if doubts := [finding for finding in self._findings_of(name) if finding.flag]:
                estimates[name] = estimate.flagged(
                    doubts, np.flatnonzero(rows_of(name, self.data.unknowns).isin(reported))
                )
        return replace(self, estimates=estimates)

    @property
    def failures(self) -> list[Finding]:
        """The findings that the sampler clearly failed. Whatever is worked out from its draws repeats them."""
        return [finding for finding in self.findings if finding.flag == NOT_CONVERGED]

    def __getstate__(self) -> bytes:
        # Parts of the model are closures, which pickle itself cannot take.
        return bytes(cloudpickle.dumps({each.name: getattr(self, each.name) for each in fields(self)}))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))
