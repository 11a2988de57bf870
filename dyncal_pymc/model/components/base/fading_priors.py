"""The priors of drift with a shape, under which each kind of drift can fade to nothing.

A few runs cannot tell the walk, the trend, the short memory and the run effects apart. If each had a wide prior of its
own, an unknown between two runs would bear all four at their largest. So they share one size:

    rough_sd      ~ WideHalfNormal             the sd of a part's change in one time unit, from all four
    trend_share   ~ LogitNormal(2 log k, 6)    the trend's share of the variance that lasts; the rest is the walk's
    passing_share ~ LogitNormal(μ, 3.6)        the share of the whole that passes: run effects and short memory
    memory_share  ~ LogitNormal(0, 4.5)        the short memory's share of what passes

These are so wide that one kind usually does most of the work. μ sets what passes against the walk alone, so that none
of the three rough kinds is favoured, and a smooth instrument can lose them all at once. The data fix the size best,
then what passes, and the other two shares least. So this order also spares the sampler a bent ridge.

A cycle has a ``WideHalfNormal`` of its own. Both are even in the logarithm from far below the standards' scatter. The
shared size reaches up to about that scatter; or, if the runs do not show the gain, as far as in ``prior_scales.py``.
A trend reaches k times as far as the other kinds, so the size's range depends on the shares.
"""

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.prior_scales import PriorScales, part_ranges
from dyncal_pymc.model.parameters import AuxiliaryVar, Given, Unit

# The variables behind the four kinds' sds. A parameter lists the size and its own share among its ``auxiliary_vars``.
SIZE = AuxiliaryVar("rough_sd", "part", Unit.Y, meaning="size of the change between runs")
PASSING_SHARE = AuxiliaryVar("passing_share", "part", meaning="share of the change between runs that does not last")
MEMORY_SHARE = AuxiliaryVar("memory_share", "line_part", meaning="share of short memory in what does not last")
TREND_SHARE = AuxiliaryVar("trend_share", "line_part", meaning="share of the trend in what lasts")
# The sds of the shares' log-odds. Those of the rough kinds, and their mean, are as under Dirichlet(1/3, 1/3, 1/3).
TREND_SPREAD = 6.0
PASSING_SPREAD = 3.6
MEMORY_SPREAD = 4.5
TWO_KINDS_TO_ONE = 1.8
# Drift or a wave has faded at this share of the usual scatter.
FADED = 0.1
# A steady trend moves in one time unit by about a third of its size. So it reaches this many times as far as a walk.
TREND_REACH = 3.0
# ``prior_scale`` is an upper limit of the scatter, so the size that is seldom passed twice over is this share of it.
SCATTER_SHARE = 0.5


def _trend_reach(scales: PriorScales) -> FloatArray:
    """A trend in one level's readings is the gain's, unless it is small or the user says that it is the offset's."""
    parts = np.array(scales.instruments[0].drifting_parts)
    is_free = (parts == "gain") | (len(parts) == 1) | scales.units.y.log | scales.gain_is_seen
    return TREND_REACH / np.where(is_free, 1.0, scales.record_length)


def fading_ranges(scales: PriorScales) -> dict[str, FloatArray | float]:
    """Return the constants of these priors, for each part or for offset and gain."""
    plain = part_ranges(scales)
    usual, widest, start = (np.asarray(plain[name]) for name in ("part_low", "part_high", "part_start"))
    scatter = SCATTER_SHARE * scales.standardised_scale * scales.part_shares * scales.units.y.spread
    highest = {"rough": np.minimum(widest, scatter) if scales.gain_is_seen else widest, "wave": widest}
    low = FADED * scales.calm_share * usual

    record = scales.instruments[0]
    if scales.is_lone:
        # Nothing can show that the gain stands still, so its prior does not favour that.
        low = np.where(np.array(record.drifting_parts) == ("offset" if scales.units.y.log else "gain"), widest, low)
    line = np.isin(record.drifting_parts, record.line_parts)
    constants: dict[str, FloatArray | float] = {"line_to_part": np.eye(len(line))[line]}
    constants["trend_reach"] = _trend_reach(scales)[line]
    for kind, high in highest.items():
        parts = slice(None) if kind == "rough" else line
        constants[f"{kind}_low"] = low[parts]
        constants[f"{kind}_high"] = np.maximum(low, high)[parts]
        constants[f"{kind}_start"] = np.minimum(start, high)[parts]
    return constants


def _wide(kind: str, dim: str, name: str, given: Given, reach: ArrayOrTensor = 1.0) -> Tensor:
    from dyncal_pymc.model.distributions.wide_half_normal import SoftRoot, WideHalfNormal

    low, high, start = (given.data(f"{kind}_{which}") for which in ("low", "high", "start"))
    return WideHalfNormal(name, low, high, start=start, reach=reach, dims=dim, default_transform=SoftRoot())


def wave_prior(name: str, given: Given) -> Tensor:
    return _wide("wave", "line_part", name, given)


def _rough_sd(given: Given) -> Tensor:
    return given.once(SIZE, lambda name: _wide("rough", "part", name, given, _reach(given)))


def _reach(given: Given) -> ArrayOrTensor:
    """Return the factor on the size's range that holds the trend, and the other kinds, each to its own."""
    if not given.has_auxiliary(TREND_SHARE):
        return 1.0
    of_trend = (1 - _of_line(_passing_share(given), given)) * _trend_share(given)
    return (1 + _by_part(of_trend * (given.data("trend_reach") ** -2 - 1), given)) ** -0.5


def _share(given: Given, auxiliary: AuxiliaryVar, mu: ArrayOrTensor, sigma: float) -> Tensor:
    from dyncal_pymc.model.distributions.logit_normal import LogitNormal

    for_each = 0 * given.data("rough_low" if auxiliary.dim == "part" else "trend_reach")
    return given.once(auxiliary, lambda name: LogitNormal(name, for_each + mu, sigma, dims=auxiliary.dim))


def _by_part(of_line: ArrayOrTensor, given: Given) -> Tensor:
    """Return a value for each part from those of offset and gain. Shape and twist have zero."""
    return (given.data("line_to_part").T * of_line).sum(axis=1)


def _of_line(by_part: Tensor, given: Given) -> Tensor:
    return (given.data("line_to_part") * by_part).sum(axis=1)


def _trend_share(given: Given) -> ArrayOrTensor:
    if not given.has_auxiliary(TREND_SHARE):
        return 0.0
    return _share(given, TREND_SHARE, 2 * np.log(given.data("trend_reach")), TREND_SPREAD)


def _memory_share(given: Given) -> ArrayOrTensor:
    """Without run effects, the short memory is all that passes, and this is its share of the whole."""
    if not given.has_auxiliary(MEMORY_SHARE):
        return 0.0
    mu = 0.0 if given.has_auxiliary(PASSING_SHARE) else np.log(1 - _trend_share(given))
    return _share(given, MEMORY_SHARE, mu, MEMORY_SPREAD)


def _passing_share(given: Given) -> Tensor:
    """A part with no memory leaves that kind's weight to the walk."""
    if not given.has_auxiliary(PASSING_SHARE):
        return _by_part(_memory_share(given), given)
    has_memory = _by_part(float(given.has_auxiliary(MEMORY_SHARE)), given)
    against_walk = TWO_KINDS_TO_ONE * (2 * has_memory - 1)
    return _share(given, PASSING_SHARE, against_walk + np.log(_walk_share(given)), PASSING_SPREAD)


def _walk_share(given: Given) -> Tensor:
    """Return its share of what lasts, for each part."""
    return 1 - _by_part(_trend_share(given), given)


def walk_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    share = (1 - _passing_share(given)) * _walk_share(given)
    return pm.Deterministic(name, _rough_sd(given) * share**0.5, dims="part")


def run_prior(name: str, given: Given) -> Tensor:
    """A change between two runs holds both of their effects."""
    import pymc as pm

    share = _passing_share(given) * (1 - _by_part(_memory_share(given), given))
    return pm.Deterministic(name, _rough_sd(given) * (share / 2) ** 0.5, dims="part")


def memory_change(given: Given) -> Tensor:
    """Return the variance of the short memory's change in one time unit, for offset and gain."""
    beside_runs = _passing_share(given) if given.has_auxiliary(PASSING_SHARE) else 1.0
    return _of_line(_rough_sd(given) ** 2 * beside_runs, given) * _memory_share(given)


def trend_change(given: Given) -> Tensor:
    """Return the same for the trend."""
    lasting = _of_line(_rough_sd(given) ** 2 * (1 - _passing_share(given)), given)
    return lasting * _trend_share(given)
