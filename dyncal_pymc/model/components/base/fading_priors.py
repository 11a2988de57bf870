"""The priors of drift with a shape, under which each kind of drift can fade to nothing.

A few runs cannot tell the walk, the trend, the short memory and the run effects apart. If each had a wide prior of its
own, an unknown between two runs would bear all four at their largest. So they share one size:

    rough_sd      ~ WideHalfNormal        the sd of a part's change in one time unit, from all four
    passing_share ~ Beta(2α, 2α)          the share of that variance which passes: run effects and short memory
    memory_share  ~ Beta(α, α)            the short memory's share of what passes
    trend_share   ~ Beta(α, α)            the trend's share of what lasts

The run effects and the walk have what is left. That is a Dirichlet prior which favours none of the four. Shape and
twist have neither memory nor trend, and their passing share is Beta(α, 2α). The data fix the size best, and the last
two shares least, so this order also spares the sampler a bent ridge.

A cycle has a ``WideHalfNormal`` of its own. Both are even in the logarithm from far below the standards' scatter. The
shared size reaches up to about that scatter; or, if the runs do not show the gain, as far as in ``part_prior.py``.
"""

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.part_prior import part_ranges
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.parameters import Given, Unit, Working

# The variables behind the four kinds' sds. A parameter lists the size and its own share among its ``workings``.
SIZE = Working("rough_sd", "part", Unit.Y, meaning="size of the change between runs")
PASSING_SHARE = Working("passing_share", "part", meaning="share of the change between runs that does not last")
MEMORY_SHARE = Working("memory_share", "line_part", meaning="share of short memory in what does not last")
TREND_SHARE = Working("trend_share", "line_part", meaning="share of the trend in what lasts")
# α. Below one, it expects one kind to do most of the work.
CONCENTRATION = 1 / 3
# Drift or a wave has faded at this share of the usual scatter.
FADED = 0.02
# ``prior_scale`` is an upper limit of the scatter, so the size that is seldom passed twice over is this share of it.
SCATTER_SHARE = 0.5


def _trend_reach(scales: PriorScales) -> FloatArray:
    """A trend in one level's readings is the gain's, unless it is small or the user says that it is the offset's."""
    parts = np.array(scales.instruments[0].drifting_parts)
    is_free = (parts == "gain") | (len(parts) == 1) | scales.units.y.log | scales.gain_is_seen
    return np.where(is_free, 1.0, 1 / scales.record_length)


def fading_ranges(scales: PriorScales) -> dict[str, FloatArray | float]:
    """Return the constants of these priors, for each part or for offset and gain."""
    plain = part_ranges(scales)
    usual, widest, start = (np.asarray(plain[name]) for name in ("part_low", "part_high", "part_start"))
    scatter = SCATTER_SHARE * scales.standardised_scale * scales.part_shares * scales.units.y.spread
    highest = {"rough": np.minimum(widest, scatter) if scales.gain_is_seen else widest, "wave": widest}
    low = FADED * usual

    record = scales.instruments[0]
    line = np.isin(record.drifting_parts, record.line_parts)
    constants: dict[str, FloatArray | float] = {"line_to_part": np.eye(len(line))[line]}
    constants["trend_reach"] = _trend_reach(scales)[line]
    for kind, high in highest.items():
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


def wave_prior(name: str, given: Given) -> Tensor:
    return _wide("wave", "line_part", name, given)


def _rough_sd(given: Given) -> Tensor:
    return given.once(SIZE, lambda name: _wide("rough", "part", name, given))


def _share(given: Given, working: Working, own: ArrayOrTensor, others: ArrayOrTensor) -> Tensor:
    """Return the share that ``own`` kinds of drift have beside so many ``others``."""
    import pymc as pm

    from dyncal_pymc.model.distributions.short_tails import ShortTails

    counts = CONCENTRATION * own, CONCENTRATION * others
    return given.once(working, lambda name: pm.Beta(name, *counts, dims=working.dim, default_transform=ShortTails()))


def _line_share(given: Given, working: Working) -> ArrayOrTensor:
    """Return the short memory's or the trend's, for each part. Shape and twist have none."""
    if not given.has_working(working):
        return 0.0
    return (_share(given, working, 1, 1)[:, None] * given.data("line_to_part")).sum(axis=0)


def _passing_share(given: Given) -> ArrayOrTensor:
    """Return that of the run effects and the short memory together. A part with no memory leaves that α to the walk."""
    if not given.has_working(PASSING_SHARE):
        return _line_share(given, MEMORY_SHARE)
    is_line = given.data("line_to_part").sum(axis=0)
    memories = is_line if given.has_working(MEMORY_SHARE) else 0.0
    trends = is_line if given.has_working(TREND_SHARE) else 0.0
    return _share(given, PASSING_SHARE, 1 + memories, 2 - memories + trends)


def _of_line(by_part: Tensor, given: Given) -> Tensor:
    return (by_part * given.data("line_to_part")).sum(axis=1)


def walk_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    share = (1 - _passing_share(given)) * (1 - _line_share(given, TREND_SHARE))
    return pm.Deterministic(name, _rough_sd(given) * share**0.5, dims="part")


def run_prior(name: str, given: Given) -> Tensor:
    """A change between two runs holds both of their effects."""
    import pymc as pm

    share = _passing_share(given) * (1 - _line_share(given, MEMORY_SHARE))
    return pm.Deterministic(name, _rough_sd(given) * (share / 2) ** 0.5, dims="part")


def memory_change(given: Given) -> Tensor:
    """Return the variance of the short memory's change in one time unit, for offset and gain."""
    beside_runs = _passing_share(given) if given.has_working(PASSING_SHARE) else 1.0
    return _of_line(_rough_sd(given) ** 2 * beside_runs, given) * _share(given, MEMORY_SHARE, 1, 1)


def trend_change(given: Given) -> Tensor:
    """Return the same for the trend."""
    lasting = _of_line(_rough_sd(given) ** 2 * (1 - _passing_share(given)), given)
    return lasting * _share(given, TREND_SHARE, 1, 1) * given.data("trend_reach") ** 2
