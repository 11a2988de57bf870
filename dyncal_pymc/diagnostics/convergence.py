"""Whether a sampler's chains can be trusted: R-hat, effective sample size and divergences.

Each variable is judged by its worst entry. The limits are the usual ones: R-hat under 1.01, an effective size over
400 in the bulk and in the tails, and no divergences.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.rhat_and_ess import mixing
from dyncal_pymc.errors import counted, listed

MOST_R_HAT = 1.01
LEAST_SIZE = 400
MOST_PARETO_K = 0.7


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
        """The verdict with more variables in it, such as a later stage's. Those judged already are not judged again."""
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
    def warnings(self) -> list[str]:
        """A warning for each kind of fault. There are none if the chains can be trusted."""
        unmixed = []
        few = []
        for name, worst in self.variables.items():
            if not worst.chains_agree:
                unmixed.append(f"{name} {worst.r_hat:.3f}")
            if not worst.has_enough_draws:
                few.append(f"{name} {worst.effective_size:.0f}")

        warnings = []
        if unmixed:
            warnings.append(
                f"The chains disagree (R-hat: {listed(unmixed)}; it should be under {MOST_R_HAT}). Sample for longer, "
                "with more draws and tune (--draws, --tune)."
            )
        if few:
            warnings.append(
                f"The effective sample size is small ({listed(few)}; it should be over {LEAST_SIZE}), so the "
                "intervals' ends are rough. Ask for more draws (--draws)."
            )
        if self.divergences:
            higher = more_careful(self.target_accept)
            warnings.append(
                f"The sampler had {counted(self.divergences, 'divergence')} in {self.draws:,} draws, and may "
                f"have missed part of the posterior. Use target_accept={higher:.4g} (--target-accept {higher:.4g})."
            )
        return warnings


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


def more_careful(target_accept: float) -> float:
    """The acceptance rate to try next, after divergences."""
    return 1 - (1 - target_accept) / 4


def _worst_mixing(draws: FloatArray) -> WorstMixing | None:
    """Entries that never change are left out. None if that leaves none."""
    entries = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    varying = entries[np.ptp(entries, axis=(1, 2)) > 0]
    if len(varying) == 0:
        return None
    r_hat, bulk, tail = np.transpose([mixing(entry) for entry in varying])
    return WorstMixing(float(r_hat.max()), float(np.minimum(bulk, tail).min()), len(varying))
