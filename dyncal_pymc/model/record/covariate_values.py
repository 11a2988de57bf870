"""The covariates' values, checked, and the scale on which their effects have their priors."""

from collections.abc import Sequence

import numpy as np

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, quoted


def require_covariates(data: Data, names: Sequence[str]) -> None:
    """Every reading needs a value of each. A missing one cannot be taken for zero, nor guessed."""
    for name in names:
        if name not in data.covariates:
            raise DataError(
                f"{data.source}: the covariate {quoted(name)} has not been read. Give its column to dc.read too, with "
                "covariates=[…] (--covariate)."
            )
        is_missing = data.table.y.notna() & ~np.isfinite(data.table[name].astype(float))
        if is_missing.any():
            raise DataError(
                f"{data.source}, {data.place(is_missing.idxmax())}: the covariate {quoted(name)} has no value "
                f"({counted(int(is_missing.sum()), 'row')} in all). Fill it in, or leave such rows out."
            )


def covariate_scales(data: Data, names: Sequence[str]) -> tuple[tuple[float, float], ...]:
    """The mean and sd of each among the standards."""
    require_covariates(data, names)
    scales = []
    for name in names:
        values = data.table[name][data.standards.index].to_numpy(dtype=float)
        if not np.ptp(values) > 0:
            raise DataError(
                f"{data.source}: the covariate {quoted(name)} is {values[0]:g} for every standard, so its effect "
                "cannot be estimated. Calibrate at other values of it, or leave it out."
            )
        scales.append((float(values.mean()), float(values.std())))
    return tuple(scales)
