"""``Options``: how a fit is to be computed. ``Spec`` says what the model is.

The options also hand out the random numbers. Each part of the work gets a stream of its own from the one seed, so a
change to one part leaves the others' results as they were.
"""

import secrets
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from dyncal_pymc.errors import DataError, require_probability
from dyncal_pymc.options.declaring import check_options, count, one_of, option, switch

if TYPE_CHECKING:
    from numpy.random import Generator

# Options that change what one method reports. Any other would quietly ignore them.
OWNERS = {"x0_rule": "sir", "proposal": "sir", "interval": "static", "window": "static", "weights": "static"}

_sampling = partial(option, section="Sampling")
_for_sir = partial(option, section="For --method sir")
_for_static = partial(option, section="For --method static")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of ``calibrate``."""

    method: str = _sampling(
        '"nuts" learns the curve from the standards alone and then reads the unknowns on it. "joint" samples '
        'everything in one model. "sir" is the paper\'s importance sampler. "static" is least squares.',
        "nuts",
        check=one_of("nuts", "joint", "sir", "static"),
    )
    smooth: bool = switch(
        "Use the standards on both sides of each unknown, not only earlier ones.", True, section="Sampling"
    )
    draws: int = _sampling("Draws kept from each chain.", 1000, check=count(10), takes=int)
    tune: int = _sampling("Tuning steps in each chain.", 300, check=count(20, 10**6), takes=int)
    chains: int = _sampling(
        "The number of chains. SIR resamples chains × draws series.", 4, check=count(1, 1000), takes=int
    )
    target_accept: float = _sampling("As in pm.sample. Raise it if the sampler diverges.", 0.9, takes=float)
    sampler: str = _sampling(
        'What runs NUTS. "auto" is nutpie, with the chains side by side. "nutpie" and "pymc" use that library\'s '
        "public calls alone, and are slower.",
        "auto",
        check=one_of("auto", "nutpie", "pymc"),
    )
    candidates: int = _for_sir(
        "For SIR, the number of pairs of variances to weigh.", 10_000, check=count(100, 10**7), takes=int
    )
    x0_rule: str = _for_sir(
        'For SIR: "exact", or the paper\'s approximation, corrected ("paper") or as "printed".',
        "exact",
        check=one_of("exact", "paper", "printed"),
    )
    proposal: str = _for_sir(
        'For SIR: "prior", "fitted", or "auto", which leaves the prior if it collapses.',
        "auto",
        check=one_of("auto", "prior", "fitted"),
    )
    interval: str = _for_static(
        'For static fits: "wald", "normal", "lundberg" or "inversion".',
        "wald",
        check=one_of("wald", "normal", "lundberg", "inversion"),
    )
    window: str = _for_static(
        'For static fits: "pooled", "per_run" or "bracketing".',
        "pooled",
        check=one_of("pooled", "per_run", "bracketing"),
    )
    weights: Any = _for_static(
        'For static fits: "1/x", "1/x2", "1/y" or "1/y2"; by standard\'s value, as a dict or as 0=4,5=2,10=1 after the '
        "flag; or one for each row of the table."
    )
    seed: int = _sampling(
        "The same seed gives the same result. If none is given, one is made and kept with the fit.",
        0,
        check=count(0),
        takes=int,
    )

    def __post_init__(self) -> None:
        check_options(self)
        require_probability("target_accept", self.target_accept)
        for name, owner in OWNERS.items():
            value, default = getattr(self, name), getattr(Options, name)
            # Weights may be an array, which != would compare element by element.
            if owner != self.method and (value is not None if default is None else value != default):
                raise DataError(f'{name} is an option of method="{owner}". Use that method, or leave it out.')

    def stream(self, purpose: str) -> int:
        """Return a seed of its own for each part of the work."""
        from numpy.random import SeedSequence

        return int(SeedSequence([self.seed, *purpose.encode()]).generate_state(1, "uint64")[0])

    def generator(self, purpose: str) -> "Generator":
        """Return the random numbers of that ``stream``."""
        from numpy.random import default_rng

        return default_rng(self.stream(purpose))


def settle_seed(seed: "int | Generator | None") -> int:
    """Return a number that repeats the fit, even when none was given."""
    if seed is None:
        return secrets.randbits(31)
    return int(seed.integers(2**31)) if hasattr(seed, "integers") else seed
