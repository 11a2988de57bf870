"""The priors of drift with a shape, under which each kind of drift can fade to nothing.

The walk, the short memory and the run effects are *rough*, and a few runs cannot tell them apart. If each had a wide
prior of its own, an unknown between two runs would bear all three at their largest. So they share one size:

    rough_sd      ~ WideHalfNormal        the sd of a part's change in one time unit, from all three
    passing_share ~ Beta(2α, α)           the share of that variance which passes: run effects and short memory
    memory_share  ~ Beta(α, α)            the short memory's share of what passes

The walk has what is left. That is a Dirichlet prior which favours none of the three. Shape and twist have no memory,
and their passing share is Beta(α, 2α). The data fix the size best, and the last share least, so this order also spares
the sampler a bent ridge.

A trend and a cycle each have a ``WideHalfNormal`` of their own. All these are even in the logarithm from far below the
standards' scatter. They reach up to about that scatter; or, if the runs do not show the gain, as far as in
``part_prior.py``.
"""

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.part_prior import part_ranges
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.parameters import Given, Prior, Unit, Working

# The variables behind the rough kinds' sds. A parameter lists the size and its own share among its ``workings``.
SIZE = Working("rough_sd", "part", Unit.Y, meaning="size of the change between runs")
PASSING_SHARE = Working("passing_share", "part", meaning="share of the change between runs that does not last")
MEMORY_SHARE = Working("memory_share", "line_part", meaning="share of short memory in what does not last")
# α. Below one, it expects one kind to do most of the work.
CONCENTRATION = 1 / 3
# A rough kind or a wave has faded at this share of the usual scatter, and a trend if it moves by this share in all.
FADED = 0.02
FADED_TREND = 0.3
# ``prior_scale`` is an upper limit of the scatter, so the size that is seldom passed twice over is this share of it.
SCATTER_SHARE = 0.5


def _highest(scales: PriorScales, widest: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The reach of the rough kinds and of a trend, given that of the plain wide prior."""
    if scales.gain_is_seen:
        scatter = SCATTER_SHARE * scales.standardised_scale * scales.part_shares * scales.units.y.spread
        return np.minimum(widest, scatter), np.minimum(widest, scatter / np.sqrt(scales.record_length))
    parts = np.array(scales.instruments[0].drifting_parts)
    # A trend in one level's readings is the gain's, unless it is small or the user has said that it is the offset's.
    is_free = (parts == "gain") | (len(parts) == 1) | scales.units.y.log
    return widest, widest / np.where(is_free, 1, scales.record_length)


def fading_ranges(scales: PriorScales) -> dict[str, FloatArray | float]:
    """The constants of these priors, for each part or for offset and gain."""
    plain = part_ranges(scales)
    usual, widest, start = (np.asarray(plain[name]) for name in ("part_low", "part_high", "part_start"))
    highest_rough, highest_trend = _highest(scales, widest)
    ranges = {
        "rough": (FADED * usual, highest_rough),
        "trend": (FADED_TREND * usual / scales.record_length, highest_trend),
        "wave": (FADED * usual, widest),
    }

    record = scales.instruments[0]
    line = np.isin(record.drifting_parts, record.line_parts)
    constants: dict[str, FloatArray | float] = {"line_to_part": np.eye(len(line))[line]}
    for kind, (low, high) in ranges.items():
        parts = slice(None) if kind == "rough" else line
        constants[f"{kind}_low"] = low[parts]
        constants[f"{kind}_high"] = np.maximum(low, high)[parts]
        constants[f"{kind}_start"] = np.minimum(start, high)[parts]
    return constants


def _wide(kind: str, dim: str, name: str, given: Given) -> Tensor:
    from dyncal_pymc.model.distributions.soft_root import SoftRoot
    from dyncal_pymc.model.distributions.wide_half_normal import WideHalfNormal

    low, high, start = (given.data(f"{kind}_{which}") for which in ("low", "high", "start"))
    return WideHalfNormal(name, low, high, start=start, dims=dim, default_transform=SoftRoot())


def own_prior(kind: str) -> Prior:
    """For the sds of a ``"trend"`` or a ``"wave"``, in offset and gain."""
    return lambda name, given: _wide(kind, "line_part", name, given)


def _rough_sd(given: Given) -> Tensor:
    return given.once(SIZE, lambda name: _wide("rough", "part", name, given))


def _memory_share(given: Given) -> ArrayOrTensor:
    """For each part. Shape and twist have none."""
    import pymc as pm

    if not given.has_working(MEMORY_SHARE):
        return 0.0
    share = given.once(MEMORY_SHARE, lambda name: pm.Beta(name, CONCENTRATION, CONCENTRATION, dims="line_part"))
    return (share[:, None] * given.data("line_to_part")).sum(axis=0)


def _passing_share(given: Given) -> ArrayOrTensor:
    """That of the run effects and the short memory together. A part with no memory leaves that α to the walk."""
    import pymc as pm

    if not given.has_working(PASSING_SHARE):
        return _memory_share(given)
    has_memory = given.data("line_to_part").sum(axis=0) if given.has_working(MEMORY_SHARE) else 0.0
    counts = CONCENTRATION * (1 + has_memory), CONCENTRATION * (2 - has_memory)
    return given.once(PASSING_SHARE, lambda name: pm.Beta(name, *counts, dims="part"))


def walk_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.Deterministic(name, _rough_sd(given) * (1 - _passing_share(given)) ** 0.5, dims="part")


def run_prior(name: str, given: Given) -> Tensor:
    """A change between two runs holds both of their effects."""
    import pymc as pm

    share = _passing_share(given) * (1 - _memory_share(given))
    return pm.Deterministic(name, _rough_sd(given) * (share / 2) ** 0.5, dims="part")


def memory_change(given: Given) -> Tensor:
    """The variance of the short memory's change in one time unit, for offset and gain."""
    beside_runs = _passing_share(given) if given.has_working(PASSING_SHARE) else 1.0
    by_part = _rough_sd(given) ** 2 * beside_runs * _memory_share(given)
    return (by_part * given.data("line_to_part")).sum(axis=1)
