"""``crosscheck``: NUTS against SIR on the same posterior.

The two samplers share almost no code, so a fault in either shows as a disagreement. This module runs both and holds
the result. ``inference.sampler_agreement`` judges them.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dyncal_pymc.calibration import fit_quietly
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.convergence import LEAST_SIZE
from dyncal_pymc.errors import require_count
from dyncal_pymc.findings import Finding, HasFindings, raise_warnings
from dyncal_pymc.fit import Fit
from dyncal_pymc.inference.sampler_agreement import SamplerAgreement, compare_samplers, sir_options
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options, settle_seed
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.display import Shown
from dyncal_pymc.standardising.problem import checked_spec, require_one_instrument

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Crosscheck(Shown, SamplerAgreement, HasFindings):
    """What ``crosscheck`` found.

    Attributes:
        agree: True, False, or None when SIR's own weights are too poor to judge by.
        table: Three quantiles of each variance and unknown by each method, and ``z``, their difference in
            Monte Carlo errors.
        limit: The largest ``z`` that chance explains, given the number of comparisons.
        verdict: The outcome in words.
        nuts, sir: The two fits.
    """

    nuts: Fit
    sir: Fit

    @property
    def findings(self) -> list[Finding]:
        """Those of both fits, and the verdict unless they agree."""
        warnings = list(dict.fromkeys([*self.nuts.findings, *self.sir.findings]))
        if not self.agree:
            warnings.append(Finding("samplers_disagree", self.verdict))
        return warnings

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each variance's distribution by both methods, and every comparison against its limit."""
        from dyncal_pymc.plots.sampler_agreement import plot_agreement

        return plot_agreement(self, self.nuts, self.sir, figure)

    @property
    def largest_differences(self) -> pd.DataFrame:
        """The six rows of ``table`` in which the methods differ most."""
        return self.table.loc[self.table.z.abs().nlargest(6).index].round({"z": 1})

    def _paragraphs(self) -> list[str | pd.DataFrame]:
        return [self.verdict, "The largest differences:", self.largest_differences]


def crosscheck(
    data: Data,
    spec: Spec | None = None,
    *,
    smooth: bool = Options.smooth,
    draws: int = Options.draws,
    tune: int = Options.tune,
    chains: int = Options.chains,
    target_accept: float = Options.target_accept,
    sampler: str = Options.sampler,
    candidates: int = Options.candidates,
    proposal: str = Options.proposal,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Crosscheck:
    """Fit by NUTS and by SIR, and compare the variances and every unknown against Monte Carlo error.

    The arguments are ``calibrate``'s, but the model is the paper's. This checks the samplers, and not whether the
    model suits the data.

    >>> from dyncal_pymc import example
    >>> crosscheck(example("cadmium"), seed=1, progress=False).agree
    True
    """
    spec = checked_spec(data, spec).paper_if_plain()
    require_one_instrument(data, spec)
    for_nuts = Options(
        smooth=smooth,
        draws=draws,
        tune=tune,
        chains=chains,
        target_accept=target_accept,
        sampler=sampler,
        seed=settle_seed(seed),
    )
    require_count("chains × draws", chains * draws, LEAST_SIZE)
    for_sir = replace(sir_options(for_nuts), candidates=candidates, proposal=proposal)
    bar = Progress(progress)
    # SIR goes first because it serves fewer specs.
    sir = fit_quietly(data, spec, for_sir, bar)
    nuts = fit_quietly(data, spec, for_nuts, bar)
    agreement = compare_samplers(nuts, sir)
    result = Crosscheck(**vars(agreement), nuts=nuts, sir=sir)
    raise_warnings(result.findings)
    return result
