"""``Outcome``: what a fit holds and the tables that it gives. ``Fit`` adds all that can be done with one."""

import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, printable, quoted, require_probability
from dyncal_pymc.io.table_writer import write_table
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results import display
from dyncal_pymc.results.answer import Answer
from dyncal_pymc.results.combining import combined
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.several import Several, members_of
from dyncal_pymc.results.update_history import Update, UpdateHistory

if TYPE_CHECKING:
    from xarray import Dataset, DataTree


class Outcome:
    """The attributes are described under ``Fit``."""

    def __init__(
        self,
        data: Data,
        spec: Spec,
        options: dict[str, Any],
        warnings: list[str],
        found: Answer | Several,
        history: UpdateHistory | None = None,
    ) -> None:
        self.data, self.spec, self.options, self.warnings, self._found = data, spec, options, warnings, found
        self.constants, self.diagnostics, self._history = found.constants, found.diagnostics, history or UpdateHistory()
        self._saved_by: str | None = None
        self._member, self._tables = False, dict[float, pd.DataFrame]()

    @property
    def method(self) -> str:
        """The method that made this fit."""
        return str(self.options["method"])

    @property
    def updates(self) -> list[Update]:
        """What each ``update`` did, oldest first."""
        return list(self._history.updates)

    @cached_property
    def instruments(self) -> dict[str, Self]:
        """For several instruments, each one's part of the fit by name. Otherwise empty."""
        if not isinstance(found := self._found, Several):
            return {}
        members = {}
        for name, answer in found.members.items():
            warnings = found.warnings_of(name, self.warnings)
            members[name] = type(self)(
                self.data.by_instrument[name], self.spec, self.options, warnings, answer, self._history
            )
            members[name]._member = True
        return members

    @property
    def _pools_unknowns(self) -> bool:
        return self.spec.track is not None or self.spec.x0_prior == "learnt"

    def _require_one(self) -> None:
        if self.instruments:
            raise DataError(
                f"This fit has {counted(len(self.instruments), 'instrument')}, and that is for one. Ask it of "
                f"fit.instruments[{quoted(self.data.instruments[0])}], or another."
            )

    @property
    def _answer(self) -> Answer:
        self._require_one()
        assert not isinstance(self._found, Several)
        return self._found

    def _posterior(self, purpose: str) -> Posterior:
        if not isinstance(self._answer, Posterior):
            raise DataError(
                f'{purpose} needs a posterior, which a static fit lacks. Use method="nuts", with '
                "Spec(drift=False) for a fixed curve."
            )
        return self._answer

    def _posteriors(self, purpose: str) -> dict[str, Posterior]:
        """Each instrument's, under the names of ``members_of``."""
        return {name: self.instruments.get(name, self)._posterior(purpose) for name in members_of(self._found)}

    def _require_whole(self, purpose: str) -> None:
        if self._member:
            raise DataError(
                f"{purpose} needs the whole fit, and this is one instrument's part. Use the fit that it came from."
            )

    def _require_updated(self, latest: bool) -> None:
        if latest and not self._history.latest:
            raise DataError("latest=True picks the rows of the last update, and this fit has had none. Leave it out.")

    def _each(self, table_of: Callable[[Self], pd.DataFrame]) -> pd.DataFrame:
        """The table of one instrument, or those of all under a first column ``instrument``."""
        if not self.instruments:
            return table_of(self)
        tables = {name: table_of(fit) for name, fit in self.instruments.items()}
        table = pd.concat(tables, names=["instrument"]).reset_index("instrument")
        return table if table.index.name else table.reset_index(drop=True)

    def unknowns(self, prob: float = 0.95, *, latest: bool = False) -> pd.DataFrame:
        """One row an unknown: ``time``, ``sample``, ``n``, ``estimate``, ``sd``, ``lower``, ``upper``, ``flag``.

        ``estimate`` is the posterior median, and the interval is equal-tailed with probability ``prob``. A static
        fit gives the root, its standard error and a confidence interval. If the data name their ``instrument``, so
        does the table. With ``latest``, it has only the unknowns among the rows of the last ``update``.
        """
        require_probability("prob", prob)
        self._require_updated(latest)
        if prob not in self._tables:
            self._tables = {prob: self._found.table(prob)}
        named, readings = self.data.unknowns.drop(columns="y"), self.data.unknown_readings
        late, read = readings.index.isin(self._history.held_back), readings.y.notna().to_numpy()
        n, empty = (np.bincount(readings.unknown[rows & ~late], minlength=len(named)) for rows in (read, ~read))
        table = pd.concat([named.assign(n=n), self._tables[prob]], axis=1)
        # What is left of replicates once some were below a limit or over the range is no fair sample of them.
        if (partly := (n > 0) & (empty > 0)).any():
            table["flag"] = table.flag.mask(partly, (table.flag + " readings_left_out").str.strip())
        if latest:
            table = table.iloc[np.unique(readings.unknown[readings.index.isin(self._history.latest)])]
        return table.reset_index(drop=True)

    def combined(self, prob: float = 0.95, *, within: Any = None) -> pd.DataFrame:
        """One value for each sample that several instruments read, under one label and at times ``within`` so much.

        The columns are those of ``unknowns``, with the number of ``instruments``.
        """
        if not isinstance(self._found, Several):
            raise DataError(
                "A combined value needs several instruments. Name their column with instrument= (--instrument)."
            )
        self._posteriors("A combined value")
        return combined(self._found, self.unknowns(prob), prob, within)

    def export(self, path: str | os.PathLike[str], prob: float = 0.95) -> None:
        """Write ``unknowns(prob)`` as CSV, or as a workbook if the name ends in .xlsx. Labels stay text in both."""
        write_table(self.unknowns(prob), Path(path).expanduser())

    @cached_property
    def idata(self) -> "DataTree":
        """The draws for ArviZ, in the units of the data. Built on first use."""
        from dyncal_pymc.results.inference_data import several_tree

        return several_tree(self._found) if isinstance(self._found, Several) else self._found.idata()

    def add_pointwise(self) -> "DataTree":
        """Give ``idata`` the groups ``log_likelihood`` and ``posterior_predictive``, and return it.

        It has them already unless draws × standards is over 8 million.
        """
        from dyncal_pymc.results.inference_data import add_pointwise

        draws = self._posterior("A pointwise likelihood")
        if "log_likelihood" not in self.idata.children:
            add_pointwise(self.idata, draws)
        return self.idata

    def residuals(self) -> pd.DataFrame:
        """For each standard, its ``residual`` from what the others predict, in sds."""
        return self._each(
            lambda fit: fit.data.standards[["time", "run", "x", "y"]].assign(residual=fit._answer.residuals())
        )

    def budget(self) -> pd.DataFrame:
        """The unknowns' uncertainty by source: its typical ``sd`` in x, and its mean ``share`` of variance."""
        return self._each(lambda fit: fit._answer.budget())

    def coefficients(self) -> pd.DataFrame:
        """The curve by time: its posterior mean, or each least-squares fit with its ``residual_sd`` and ``df``."""
        return self._each(lambda fit: fit._answer.coefficients())

    def jumps(self, least: float = 0.5) -> pd.DataFrame:
        """The gaps between runs that hold a jump with a probability of at least ``least``.

        The jump came ``after`` one time and ``before`` the next. ``change`` is the posterior mean step in the
        response of the highest-reading standard.
        """
        if self.instruments:
            return self._each(lambda fit: fit.jumps(least))
        if (table := self._answer.jumps()) is None:
            raise DataError("This fit did not look for jumps. Use Spec(jumps=True), or --jumps.")
        return table[table.probability >= least].reset_index(drop=True)

    def vertex(self) -> "Dataset":
        """Draws of the quadratic's turning point at each time: ``x`` is the paper's h, and ``y`` its k."""
        if self.spec.curve != "quadratic" or self.method == "static":
            raise DataError('A posterior of the vertex needs curve="quadratic", and a method other than "static".')
        self._require_one()
        curves = self.idata.posterior.coefficients
        intercept, slope, curvature = (curves.sel(term=term, drop=True) for term in curves.term.to_numpy())
        x = -slope / (2 * curvature)
        y = intercept + slope * x / 2
        return (10**x if self.spec.log_x else x).to_dataset(name="x").assign(y=10**y if self.spec.log_y else y)

    def _overview_title(self) -> str:
        shown = {"sir": ["x0_rule"], "static": ["window", "interval"]}.get(self.method, [])
        how = [
            self.method,
            *(f"{self.options[name]} {name}" for name in shown),
            *["filtered"] * (not self.options["smooth"]),
        ]
        return f"Fit of a {self.spec.curve} curve by {', '.join(how)}: {printable(self.spec)}"

    def _overview(self) -> display.Overview:
        description = f"{self.data.describe()}\n{display.diagnostics_line(self.diagnostics)}".strip()
        if self.updates:
            description += f"\nAfter {counted(len(self.updates), 'update')}. {self.updates[-1]}"
        jumps = self.jumps() if self.spec.jumps else None
        return display.Overview(
            self._overview_title(), description, self._found.parameters(), self.unknowns(), jumps, self.warnings
        )

    def __repr__(self) -> str:
        return self._overview().text()

    def _repr_html_(self) -> str:
        return self._overview().html()
