"""A model's log density and gradient as the sampler takes them."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.c_callbacks import pack

type Shapes = dict[str, tuple[int, ...]]


class Compiled(NamedTuple):
    """``native``'s two functions, what finds them in the cache, and each free variable's ``jitter``.

    They take a point, and then an array for each of ``kinds``: the shapes of the free variables end to end, and the
    model's data. The expansion gives every variable, and then the first point.
    """

    density: Any
    expansion: Any
    keys: list[str | None]
    kinds: list[tuple[str, int]]
    jitter: dict[str, float]


class Density(NamedTuple):
    """A compiled model with its data. ``free`` has the shapes of the point's parts, and ``shapes`` of the variables."""

    compiled: Compiled
    buffer: np.ndarray
    free: Shapes
    shapes: Shapes

    @classmethod
    def of(cls, compiled: Compiled, data: list[Any], free: Shapes, shapes: Shapes) -> "Density":
        arrays = zip([[n for shape in free.values() for n in shape], *data], compiled.kinds, strict=True)
        return cls(compiled, pack([np.asarray(array, dtype) for array, (dtype, _) in arrays]), free, shapes)

    @property
    def size(self) -> int:
        return sum(map(prod, self.free.values()))

    @property
    def expanded(self) -> int:
        return sum(map(prod, self.shapes.values()))

    @property
    def jitter(self) -> FloatArray:
        return np.repeat([self.compiled.jitter[name] for name in self.free], list(map(prod, self.free.values())))

    def start(self) -> FloatArray:
        point, out = np.zeros(self.size), np.full(self.expanded + self.size, np.nan)
        self.compiled.expansion.ctypes(
            len(point), len(out), *map(np.ctypeslib.as_ctypes, (point, out)), self.buffer.ctypes.data
        )
        return out[self.expanded :]

    def at(self, point: FloatArray) -> tuple[float, FloatArray]:
        """The log density and its gradient; or NaN, if either is not finite."""
        arrays = point, gradient, value = np.array(point), np.empty(len(point)), np.empty(1)
        status = self.compiled.density.ctypes(len(point), *map(np.ctypeslib.as_ctypes, arrays), self.buffer.ctypes.data)
        return np.nan if status else float(value[0]), gradient
