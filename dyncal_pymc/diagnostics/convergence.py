"""Whether a sampler's chains can be trusted: R-hat, effective sample size and divergences.

Each variable is judged by its worst entry. The limits are the usual ones: R-hat under 1.01, an effective size over
400 in the bulk and in the tails, and no divergences. Well past them, the unknowns are flagged ``not_converged``.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import counted, listed
from dyncal_pymc.findings import NOT_CONVERGED, Finding

MOST_R_HAT = 1.01
LEAST_SIZE = 400
# Past these limits the sampler has clearly failed. That of the divergences is a share of the draws.
FAILED_R_HAT = 1.05
FAILED_SIZE = 40
FAILED_DIVERGENCES = 0.03
# Chains that are this far apart after so many draws in all are stuck.
STUCK_R_HAT = 1.3
LONG_ENOUGH = 2000
MOST_USEFUL_ACCEPT = 0.995
LOOK_AT_THE_STANDARDS = (
    "Look for standards that contradict each other or repeat exactly (fit.plot(), or --report), or use a simpler model."
)


class WorstMixing(NamedTuple):
    """The highest R-hat and the lowest effective size among a variable's entries. NaN passes neither test."""

    r_hat: float
    effective_size: float
    entries: int

    @property
    def chains_agree(self) -> bool:
        # Among thousands of well mixed entries, a few pass 1.01 by chance.
        allowed = 1 + (MOST_R_HAT - 1) * max(1.0, np.log10(self.entries))
        return bool(self.r_hat <= allowed)

    @property
    def has_enough_draws(self) -> bool:
        return self.effective_size >= LEAST_SIZE


@dataclass(frozen=True)
class Verdict:
    """How each variable mixed, and how many of the ``draws`` diverged."""

    variables: dict[str, WorstMixing]
    divergences: int
    draws: int
    target_accept: float

    def including(self, variables: dict[str, FloatArray], nuisances: Collection[str] = ()) -> Self:
        """Return the verdict with more variables, such as a later stage's. None is judged twice."""
        judged = dict(self.variables)
        for name, draws in variables.items():
            if name in judged or name in nuisances:
                continue
            worst = _worst_mixing(draws)
            if worst is not None:
                judged[name] = worst
        return replace(self, variables=judged)

    @property
    def diagnostics(self) -> dict[str, float]:
        """The worst figures of all, as ``fit.diagnostics`` has them."""
        sizes = [worst.effective_size for worst in self.variables.values()]
        r_hats = [worst.r_hat for worst in self.variables.values()]
        return {
            "effective_size": float(np.min(sizes)) if sizes else np.nan,
            "r_hat": float(np.max(r_hats)) if r_hats else np.nan,
            "divergences": self.divergences,
            "target_accept": self.target_accept,
        }

    @property
    def warnings(self) -> list[Finding]:
        """A warning for each kind of fault. There are none if the chains can be trusted."""
        return [*self._mixing_warnings(), *self._size_warnings(), *self._divergence_warnings()]

    @property
    def is_stuck(self) -> bool:
        """Whether chains of a good length have each stayed in a place of their own, as longer ones would too."""
        return self.draws >= LONG_ENOUGH and self.diagnostics["r_hat"] > STUCK_R_HAT

    def _mixing_warnings(self) -> list[Finding]:
        unmixed = [f"{name} {worst.r_hat:.3f}" for name, worst in self.variables.items() if not worst.chains_agree]
        if not unmixed:
            return []
        if self.is_stuck:
            remedy = f"They are stuck, so more draws will not help. {LOOK_AT_THE_STANDARDS}"
        else:
            remedy = "Sample for longer, with more draws and tune (--draws, --tune)."
        text = (
            f"The chains disagree, so the results may be unreliable. R-hat should be under {MOST_R_HAT} (found: "
            f"{listed(unmixed)}). {remedy}"
        )
        return [failure_if("r_hat", not self.diagnostics["r_hat"] <= FAILED_R_HAT, text)]

    def _size_warnings(self) -> list[Finding]:
        sizes = {name: worst.effective_size for name, worst in self.variables.items() if not worst.has_enough_draws}
        # The size of stuck chains is only another sign of the same fault.
        if not sizes or self.is_stuck:
            return []
        few = [f"{name} {size:.0f}" for name, size in sizes.items()]
        text = (
            f"The effective sample size is small, so the interval limits are imprecise. It should be over {LEAST_SIZE} "
            f"(found: {listed(few)}). Ask for more draws (--draws)."
        )
        return [failure_if("effective_size", not self.diagnostics["effective_size"] >= FAILED_SIZE, text)]

    def _divergence_warnings(self) -> list[Finding]:
        if not self.divergences:
            return []
        if self.is_stuck or self.target_accept > MOST_USEFUL_ACCEPT:
            remedy = "Smaller steps are unlikely to help."
            if not self.is_stuck:
                remedy += f" {LOOK_AT_THE_STANDARDS}"
        else:
            higher = more_careful(self.target_accept)
            remedy = f"Use target_accept={higher:.4g} (--target-accept {higher:.4g})."
        text = (
            f"The sampler had {counted(self.divergences, 'divergence')} in {self.draws:,} draws, and may "
            f"have missed part of the posterior. {remedy}"
        )
        return [failure_if("divergences", self.divergences > FAILED_DIVERGENCES * self.draws, text)]


def failure_if(code: str, has_failed: bool, text: str) -> Finding:
    """Return a sampler's warning, which flags every unknown if the sampler has clearly failed."""
    return Finding(code, text, flag=NOT_CONVERGED if has_failed else "")


def judge_chains(
    variables: dict[str, FloatArray],
    statistics: dict[str, np.ndarray],
    target_accept: float,
    nuisances: Collection[str] = (),
) -> Verdict:
    """Judge every variable but the ``nuisances``. Each is shaped (chain, draw, ...)."""
    diverging = statistics["diverging"]
    of_sampler = Verdict({}, int(diverging.sum()), diverging.size, target_accept)
    return of_sampler.including(variables, nuisances)


def most_pareto_k(draws: int) -> float:
    """Return ArviZ's limit on the Pareto k of so many importance weights."""
    return float(min(1 - 1 / np.log10(max(draws, 2)), 0.7))


def more_careful(target_accept: float) -> float:
    """Return the acceptance rate to try next, after divergences."""
    return 1 - (1 - target_accept) / 4


def _worst_mixing(draws: FloatArray) -> WorstMixing | None:
    """Entries that never change are left out. None if that leaves none."""
    from arviz_base import rcParams
    from arviz_stats.base import array_stats

    entries = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    varying = entries[np.ptp(entries, axis=(1, 2)) > 0]
    if len(varying) == 0:
        return None
    # ArviZ needs two chains for R-hat, so a single one is compared with itself.
    half = varying.shape[2] // 2
    chains = varying if varying.shape[1] > 1 else np.concatenate([varying[..., :half], varying[..., -half:]], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = array_stats.rhat(chains)
    bulk = array_stats.ess(varying, method="bulk")
    tail = array_stats.ess(varying, method="tail", prob=rcParams["stats.ci_prob"])
    return WorstMixing(float(r_hat.max()), float(np.minimum(bulk, tail).min()), len(varying))
