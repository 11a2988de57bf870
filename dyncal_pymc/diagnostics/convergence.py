"""Warnings about the sampler: R-hat, effective sample size and divergences."""

from typing import Any

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.rhat_and_ess import mixing
from dyncal_pymc.errors import counted, listed

MOST_R_HAT, LEAST_SIZE, MOST_PARETO_K = 1.01, 400, 0.7
# One for each reading or gap. Whatever they do shows in the parameters that they bear on.
NUISANCES = ("noise_weight", "jump_scale", "tail_weight", "track_steps")


def _allowed_r_hat(values: int) -> float:
    """Among thousands of well mixed values, a few pass 1.01 by chance."""
    return 1 + (MOST_R_HAT - 1) * max(1.0, np.log10(values))


def more_careful(target_accept: float) -> float:
    return 1 - (1 - target_accept) / 4


def judge_chains(
    variables: dict[str, FloatArray], statistics: dict[str, np.ndarray], target: float
) -> tuple[dict[str, Any], list[str]]:
    """The worst figures, and warnings. ``variables`` are shaped (chain, draw, ...); ``target`` is the acceptance."""
    unmixed, few, worst = [], [], []
    for name, draws in variables.items():
        if name in NUISANCES:
            continue
        columns = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
        columns = columns[np.ptp(columns, axis=(1, 2)) > 0]
        if not len(columns):
            continue
        found = np.array([mixing(column) for column in columns])
        if not (r_hat := found[:, 0].max()) <= _allowed_r_hat(len(columns)):
            unmixed.append(f"{name} {r_hat:.3f}")
        if not (size := found[:, 1:].min()) >= LEAST_SIZE:
            few.append(f"{name} {size:.0f}")
        worst.append((r_hat, -size))

    warnings = []
    if unmixed:
        warnings.append(
            f"The chains disagree (R-hat: {listed(unmixed)}; it should be under {MOST_R_HAT}). Sample for longer, "
            "with more draws and tune (--draws, --tune)."
        )
    if few:
        warnings.append(
            f"The effective sample size is small ({listed(few)}; it should be over {LEAST_SIZE}), so the intervals' "
            "ends are rough. Ask for more draws (--draws)."
        )
    if diverged := int(statistics["diverging"].sum()):
        higher = more_careful(target)
        warnings.append(
            f"The sampler had {counted(diverged, 'divergence')} in {statistics['diverging'].size:,} draws, and may "
            f"have missed part of the posterior. Use target_accept={higher:.4g} (--target-accept {higher:.4g})."
        )
    r_hat, size = np.max(worst or [(np.nan, np.nan)], axis=0).tolist()
    return {"effective_size": -size, "r_hat": r_hat, "divergences": diverged, "target_accept": target}, warnings
