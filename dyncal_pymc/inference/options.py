"""How a fit is to be computed, checked once."""

import secrets
from dataclasses import dataclass

import numpy as np

from dyncal_pymc.errors import DataError, quoted, require_choice, require_count, require_probability

METHODS = ("nuts", "joint")


@dataclass(frozen=True, kw_only=True)
class Options:
    """``calibrate``'s arguments of the same names."""

    method: str
    smooth: bool
    draws: int
    tune: int
    chains: int
    target_accept: float
    seed: int

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        if self.smooth not in (True, False):
            raise DataError(f"smooth cannot be {quoted(self.smooth)}. Give True or False.")
        for name, least in {"draws": 10, "tune": 20, "chains": 1, "seed": 0}.items():
            require_count(name, getattr(self, name), least)
            object.__setattr__(self, name, int(getattr(self, name)))
        require_probability("target_accept", self.target_accept)

    def stream(self, purpose: str) -> int:
        """A seed of its own for each part of the work."""
        return int(np.random.SeedSequence([self.seed, *purpose.encode()]).generate_state(1, np.uint64)[0])


def settle_seed(seed: int | np.random.Generator | None) -> int:
    """A number that repeats the fit, even when none was given."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**31))
    return secrets.randbits(31) if seed is None else seed
