"""``FitContents``: everything that a fit holds, as one plain record.

A method finds an *estimate* for each instrument. A Bayesian method finds a ``Posterior``, and least squares finds a
``StaticEstimate``. This record keeps the estimates beside the data, the spec and the options that gave them, and makes
the tables of results from them.

Users never see the record. They see a ``Fit``, which holds one. Updating, planning, plots, the report and saving all
work on the record, so none of them needs to know of ``Fit``.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import (
    NOT_CONVERGED,
    DataError,
    Flagging,
    Handled,
    HandledForAll,
    counted,
    quoted,
    require_probability,
    reworded,
)
from dyncal_pymc.model.components.base.evidence import advice_for_method
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results.check_scores import check_warnings, with_check_scores
from dyncal_pymc.results.original_samples import OriginalSamples
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.row_doubts import with_flag
from dyncal_pymc.results.static_estimate import StaticEstimate
from dyncal_pymc.results.update_history import UpdateHistory

type Estimate = Posterior | StaticEstimate

# The name of an instrument that is fitted by itself. Saved fits hold it too.
ALONE = ""
# The probability of the intervals in a saved table, and the columns that depend on it.
REPORTED_PROB = 0.95
OF_THE_INTERVAL = ["lower", "upper", "flag"]


def instrument_prefix(name: str) -> str:
    """Return what stands before each of an instrument's warnings."""
    return "" if name == ALONE else f"{quoted(name)}: "


def named(name: str, warnings: Iterable[str]) -> list[str]:
    """One instrument's warnings, as they stand among those of all. Each stays of its kind."""
    if name == ALONE:
        return list(warnings)
    prefix = instrument_prefix(name)
    return [text if isinstance(text, HandledForAll) else reworded(text, prefix + text) for text in warnings]


def unknown_rows(data: Data, name: str) -> pd.Index:
    """The rows of ``data.unknowns`` that belong to one of several instruments."""
    return data.unknowns.index[data.unknowns.instrument == name]


def sample_rows(data: Data, name: str) -> pd.Index:
    """The rows of ``data.samples``, and so of the table of results, that belong to one of several instruments."""
    return data.samples.index[data.samples.instrument == name]


@dataclass(frozen=True, eq=False, repr=False)
class FitContents:
    """The inputs of a fit, and what was found from them.

    Attributes:
        data: The readings.
        spec: The model, with the curve and axes that were chosen if it left them open.
        options: The arguments of ``calibrate`` that repeat the fit.
        warnings: Each reason to doubt the result.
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
    warnings: list[str]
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
        return str(self.options["method"])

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
        """What the standards settled of the prior. For several instruments, each one's by name."""
        if self.has_several:
            return {name: estimate.constants for name, estimate in self.estimates.items()}
        return self.estimate.constants

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The sampler's figures of merit. Several instruments are sampled together, so all have the same."""
        first = next(iter(self.estimates.values()))
        return first.diagnostics

    # One instrument, or each of several.

    @property
    def estimate(self) -> Estimate:
        """The estimate of the only instrument."""
        self.require_one()
        return self.estimates[ALONE]

    def posterior(self, purpose: str) -> Posterior:
        """The posterior of the only instrument. If there is none, the error names the ``purpose`` that needs it."""
        self.require_one()
        return self.posteriors(purpose)[ALONE]

    def posteriors(self, purpose: str) -> dict[str, Posterior]:
        """Each instrument's posterior, by name."""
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
    def members(self) -> dict[str, Self]:
        """For several instruments, each one's part of the fit by name. Otherwise empty."""
        if not self.has_several:
            return {}
        return {name: self._member(name) for name in self.estimates}

    def _member(self, name: str) -> Self:
        return replace(
            self,
            data=self.data.by_instrument[name],
            warnings=self._warnings_of(name),
            estimates={ALONE: self.estimates[name]},
            fleet_variables={},
            is_member=True,
            saved_by=None,
        )

    def _warnings_of(self, name: str) -> list[str]:
        """The warnings that name this instrument, and those that name none."""
        own_prefix = instrument_prefix(name)
        all_prefixes = tuple(instrument_prefix(other) for other in self.estimates)
        kept = [text for text in self.warnings if text.startswith(own_prefix) or not text.startswith(all_prefixes)]
        return [reworded(text, text.removeprefix(own_prefix)) for text in kept]

    def attributed(self, warnings: list[str]) -> list[str]:
        """New warnings about this instrument, under its name if it is one of several."""
        return named(self.data.instruments[0], warnings) if self.is_member else warnings

    def each(self, table_of: Callable[[Self], pd.DataFrame]) -> pd.DataFrame:
        """The table of one instrument, or those of all under a first column ``instrument``."""
        if not self.has_several:
            return table_of(self)
        tables = {name: table_of(member) for name, member in self.members.items()}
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

    # Tables. The methods of ``Fit`` that have the same names describe their columns.

    def unknowns(self, prob: float = 0.95, *, latest: bool = False) -> pd.DataFrame:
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
        if not self.has_several:
            return {ALONE: OriginalSamples(self.estimate, self.data)}
        records = self.data.by_instrument
        return {name: OriginalSamples(estimate, records[name]) for name, estimate in self.estimates.items()}

    def _count_readings(self) -> tuple[np.ndarray, np.ndarray]:
        """For each result, the readings that it rests on, and those that have no response."""
        data = self.data
        is_used = np.ones(len(data.unknowns), dtype=bool)
        if data.is_diluted:
            for name, samples in self.original_samples.items():
                is_used[unknown_rows(data, name) if self.has_several else data.unknowns.index] = samples.is_used
        readings = data.unknown_readings
        counts = ~readings.index.isin(self.history.held_back) & is_used[readings.unknown]
        has_response = readings.y.notna().to_numpy()
        result = data.sample_numbers[readings.unknown]
        used = np.bincount(result[counts & has_response], minlength=len(data.samples))
        empty = np.bincount(result[counts & ~has_response], minlength=len(data.samples))
        return used, empty

    def _summary(self, prob: float) -> pd.DataFrame:
        """Each result's estimate, interval and flag. Sorting the draws is slow, so the last summary is kept."""
        if prob in self._summaries:
            return self._summaries[prob]
        tables = {name: with_check_scores(own, own.table(prob)) for name, own in self.original_samples.items()}
        if self.has_several:
            summary = pd.concat(table.set_axis(sample_rows(self.data, name)) for name, table in tables.items())
            summary = summary.sort_index()
        else:
            summary = tables[ALONE]
        self._summaries.clear()
        self._summaries[prob] = self._with_reported(summary, prob)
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
        if not self.data.has_checks:
            raise DataError(
                "This record has no checks. Read it with a column of sample types, or with checks={…} (--check)."
            )
        table = self.unknowns(prob).dropna(subset="check_value")
        recovery = table.estimate / table.check_value.where(table.check_value != 0)
        return table.assign(recovery=recovery).reset_index(drop=True)

    def residuals(self) -> pd.DataFrame:
        def of_one(member: FitContents) -> pd.DataFrame:
            standards = member.data.standards[["time", "run", "x", "y"]]
            return standards.assign(residual=member.estimate.residuals())

        return self.each(of_one)

    def budget(self) -> pd.DataFrame:
        return self.each(lambda member: member.estimate.budget())

    def coefficients(self) -> pd.DataFrame:
        return self.each(lambda member: member.estimate.coefficients())

    def covariates(self, prob: float) -> pd.DataFrame:
        require_probability("prob", prob)
        if not self.spec.covariates:
            raise DataError('This fit has no covariates. Use Spec(covariates=["…"]), or --covariate.')
        return self.each(lambda member: member.posterior("A table of covariates").table_of("covariates", prob))

    def jumps(self, least: float = 0.5) -> pd.DataFrame:
        def of_one(member: FitContents) -> pd.DataFrame:
            table = member.estimate.jumps()
            if table is None:
                raise DataError("This fit did not look for jumps. Use Spec(jumps=True), or --jumps.")
            return table[table.probability >= least].reset_index(drop=True)

        return self.each(of_one)

    def parameters_that_are(self, *sharing: str) -> list[str]:
        """The lasting parameters that several instruments share in these ways."""
        estimate = next(iter(self.estimates.values()))
        declared = estimate.problem.parameters.values() if isinstance(estimate, Posterior) else ()
        return [parameter.name for parameter in declared if parameter.lasting and parameter.sharing in sharing]

    def parameters(self) -> pd.DataFrame:
        """Each instrument's own parameters, and then once those that they have in common."""
        if not self.has_several:
            return self.estimate.parameters()
        table = pd.concat({name: estimate.parameters() for name, estimate in self.estimates.items()})
        is_common = table.index.get_level_values(1).str.split("[").str[0].isin(self.parameters_that_are("common"))
        own = table[~is_common]
        own = own.set_axis([f"{quoted(name)} {parameter}" for name, parameter in own.index])
        common = table[is_common].droplevel(0)
        return pd.concat([own, common[~common.index.duplicated()]])

    def criticised(self) -> Self:
        """The same fit, with what the checks of the model find put before its warnings, and in its flags."""
        criticism = []
        for name, estimate in self.estimates.items():
            criticism += named(name, estimate.criticism())
        criticism = [advice_for_method(warning, self.method) for warning in dict.fromkeys(criticism)]
        if self.data.has_checks:
            criticism += check_warnings(self.unknowns())
        return replace(self, warnings=[*self._warnings_of_reading(), *criticism, *self.warnings]).flagged()

    def _warnings_of_reading(self) -> list[str]:
        reading = self.data.reading
        warnings: list[str] = [Handled(text) for text in reading.warnings]
        if reading.gaps and self.spec.carry_over:
            warnings.append(
                "The carry-over correction needs each previous reading, but the reader left out "
                f"{counted(reading.gaps, 'row')} as rinses or first injections. Keep them as unknowns, or leave "
                "carry_over out."
            )
        return warnings

    def flagged(self, reported: IntArray | None = None) -> Self:
        """The same fit, with the flags of its warnings on every row of ``data.unknowns`` but those ``reported``."""
        reported = np.empty(0, int) if reported is None else reported
        estimates = dict(self.estimates)
        for name, estimate in self.estimates.items():
            doubts = [warning for warning in self._warnings_of(name) if isinstance(warning, Flagging)]
            if doubts:
                rows = unknown_rows(self.data, name) if self.has_several else self.data.unknowns.index
                estimates[name] = estimate.flagged(doubts, np.flatnonzero(rows.isin(reported)))
        return replace(self, estimates=estimates)

    @property
    def failures(self) -> list[str]:
        """The warnings that the sampler clearly failed. Whatever is worked out from its draws repeats them."""
        return [text for text in self.warnings if isinstance(text, Flagging) and text.flag == NOT_CONVERGED]
