"""What any method finds for one instrument."""

from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from xarray import DataTree


class Answer(Protocol):
    """``Posterior`` or ``StaticEstimate``."""

    @property
    def constants(self) -> dict[str, Any]: ...

    @property
    def diagnostics(self) -> dict[str, Any]: ...

    def table(self, prob: float) -> pd.DataFrame: ...

    def coefficients(self) -> pd.DataFrame: ...

    def parameters(self) -> pd.DataFrame: ...

    def jumps(self) -> pd.DataFrame | None: ...

    @property
    def times(self) -> pd.Index: ...

    def responses(self, x: FloatArray, times: IntArray) -> FloatArray:
        """Some draws of the curve at ``x`` and at these places in ``times``, shaped (draw, time, x)."""

    def residuals(self) -> pd.Series: ...

    def budget(self) -> pd.DataFrame: ...

    def criticism(self) -> list[str]: ...

    def idata(self) -> "DataTree": ...
