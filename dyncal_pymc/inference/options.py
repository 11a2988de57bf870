"""``Options``: how a fit is to be computed. ``Spec`` says what the model is.

The options are checked once, when they are made. They also hand out the random numbers: each part of the work gets a
stream of its own from the one seed, so a change to one part leaves the others' results as they were.
"""

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from dyncal_pymc.errors import DataError, quoted, require_choice, require_count, require_probability

CHOICES = {
    "method": ("nuts", "joint", "sir", "static"),
    "sampler": ("auto", "nutpie", "pymc"),
    "x0_rule": ("exact", "paper", "printed"),
    "proposal": ("auto", "prior", "fitted"),
    "interval": ("wald", "normal", "lundberg", "inversion"),
    "window": ("pooled", "per_run", "bracketing"),
}
# Options that change what one method reports. Any other would quietly ignore them.
OWNERS = {"x0_rule": "sir", "proposal": "sir", "interval": "static", "window": "static", "weights": "static"}
LEAST = {"draws": 10, "tune": 20, "chains": 1, "candidates": 100, "seed": 0}
MOST = {"candidates": 10**7, "tune": 10**6, "chains": 1000}


@dataclass(frozen=True, kw_only=True)
class Options:
    """``calibrate``'s arguments of the same names."""

    method: str = "nuts"
    smooth: bool = True
    draws: int = 1000
    tune: int = 300
    chains: int = 4
    target_accept: float = 0.9
    sampler: str = "auto"
    candidates: int = 10_000
    x0_rule: str = "exact"
    proposal: str = "auto"
    interval: str = "wald"
    window: str = "pooled"
    weights: Any = None
    seed: int = 0

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            require_choice(name, getattr(self, name), choices)
        if self.smooth not in (True, False):
            raise DataError(f"smooth cannot be {quoted(self.smooth)}. Give True or False.")
        self._check_counts()
        require_probability("target_accept", self.target_accept)
        for name, owner in OWNERS.items():
            if owner != self.method and self._is_given(name):
                raise DataError(f'{name} is an option of method="{owner}". Use that method, or leave it out.')

    def _check_counts(self) -> None:
        for name, least in LEAST.items():
            require_count(name, getattr(self, name), least)
            # NumPy's integers become Python's, which JSON can hold.
            object.__setattr__(self, name, int(getattr(self, name)))
        for name, most in MOST.items():
            if getattr(self, name) > most:
                raise DataError(f"{name}={getattr(self, name):,} would not fit in memory. Give at most {most:,}.")

    def _is_given(self, name: str) -> bool:
        """Whether an option differs from its default."""
        default = getattr(Options, name)
        if default is None:
            # The value may be an array, which != would compare element by element.
            return getattr(self, name) is not None
        return bool(getattr(self, name) != default)

    def stream(self, purpose: str) -> int:
        """A seed of its own for each part of the work."""
        sequence = np.random.SeedSequence([self.seed, *purpose.encode()])
        return int(sequence.generate_state(1, np.uint64)[0])

    def generator(self, purpose: str) -> np.random.Generator:
        """The random numbers of that ``stream``."""
        return np.random.default_rng(self.stream(purpose))


def settle_seed(seed: int | np.random.Generator | None) -> int:
    """A number that repeats the fit, even when none was given."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**31))
    return secrets.randbits(31) if seed is None else seed
