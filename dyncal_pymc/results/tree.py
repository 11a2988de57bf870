"""A posterior as ArviZ takes it: labelled, and in the user's units."""

from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.core.summary import thinning
from dyncal_pymc.errors import raise_warnings
from dyncal_pymc.results.draws import Draws

MOST_VALUES = 2**27
TERM_NAMES = ("intercept", "linear", "quadratic", "cubic")
SAMPLE = ("chain", "draw")


def _times(column: pd.Series) -> np.ndarray:
    """NumPy has no time zones, so zoned times go to UTC."""
    zoned = isinstance(column.dtype, pd.DatetimeTZDtype)
    return np.asarray(column.dt.tz_convert(None) if zoned else column)


def _coefficients(draws: Draws, wanted: np.ndarray) -> np.ndarray:
    """The curve at the standards' times, in the draws where ``wanted``. These are the paths that gave ``x0``."""
    problem, paths = draws.problem, draws.paths
    steps = np.searchsorted(paths.series.times, problem.series.times)
    curves, filled = np.empty((wanted.sum(), len(steps), paths.series.walk.terms)), 0
    for rows, block in zip(paths.blocks(), paths.coefficients(), strict=True):
        chosen = problem.units.coefficients(block[wanted[rows]][:, steps])
        curves[filled : filled + len(chosen)] = chosen
        filled += len(chosen)
    return curves


def as_tree(draws: Draws) -> xr.DataTree:
    """The groups ``posterior``, ``sample_stats``, ``observed_data`` and ``constant_data``."""
    problem = draws.problem
    data, units, series = problem.data, problem.units, problem.series
    chains, length = draws.variables["noise_var"].shape
    kept = thinning(chains, length, len(data.unknowns) + len(series.times) * series.walk.terms, MOST_VALUES)
    wanted = np.zeros((chains, length), dtype=bool)
    wanted[:, kept] = True
    shape = (chains, int(wanted[0].sum()))
    if shape[1] < length:
        raise_warnings(
            [
                f"To fit in memory, idata holds {shape[1]:,} of each chain's {length:,} draws. The table of unknowns "
                "uses them all. Split the record in time if you need more."
            ]
        )

    posterior: dict[str, Any] = {}
    for name, values in draws.variables.items():
        dims = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        posterior[name] = ((*SAMPLE, *dims), units.outward(name, values[:, kept]))
    sample_coords = {"chain": np.arange(chains), "draw": np.arange(shape[1])}
    coords: dict[str, Any] = {
        "time": _times(data.standards.time)[np.unique(series.step, return_index=True)[1]],
        "term": list(TERM_NAMES[: series.walk.terms]),
    }
    if len(data.unknowns):
        x0 = np.full((*shape, len(data.unknowns)), np.nan)
        for chain, values in enumerate(draws.x0.reshape(chains, length, len(problem.rows))):
            x0[chain][:, problem.rows] = units.x.outward(values[kept])
        posterior["x0"] = ((*SAMPLE, "unknown"), x0)
        coords |= {"unknown": data.unknown_names, "unknown_time": ("unknown", _times(data.unknowns.time))}
    curves = _coefficients(draws, wanted.ravel())
    posterior["coefficients"] = ((*SAMPLE, "time", "term"), curves.reshape(*shape, *curves.shape[1:]))

    standards = data.standards
    reading = {"reading": standards.index.to_numpy(), "reading_time": ("reading", _times(standards.time))}
    constant = xr.Dataset(
        {"x": ("reading", standards.x.to_numpy()), "run": ("reading", standards.run.to_numpy())}, reading
    )
    if len(data.unknowns):
        responses = {
            "y0": ("unknown", data.unknowns.y.to_numpy()),
            "n": ("unknown", data.unknowns.n.to_numpy()),
        }
        constant = constant.assign(responses).assign_coords(unknown=data.unknown_names)
    made_by = {"inference_library": "dyncal-pymc", "inference_library_version": version("dyncal-pymc")}
    statistics = {name: (SAMPLE, values[:, kept]) for name, values in draws.statistics.items()}
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(posterior, sample_coords | coords, made_by),
            "sample_stats": xr.Dataset(statistics, sample_coords, made_by),
            "observed_data": xr.Dataset({"y": ("reading", standards.y.to_numpy())}, reading),
            "constant_data": constant,
        }
    )
