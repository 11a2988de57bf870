"""A posterior as ArviZ takes it: labelled, and in the user's units."""

from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.core.summary import thinning
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import raise_warnings
from dyncal_pymc.results.draws import Draws

MOST_VALUES = 2**27
SAMPLE = ("chain", "draw")


def _times(times: pd.Series | pd.Index) -> np.ndarray:
    """NumPy has no time zones, so zoned times go to UTC."""
    return np.asarray(pd.Index(times).tz_convert(None) if isinstance(times.dtype, pd.DatetimeTZDtype) else times)


def _coefficients(draws: Draws, wanted: np.ndarray) -> np.ndarray:
    series = draws.problem.series
    curves, filled = np.empty((wanted.sum(), len(series.times), series.walk.terms)), 0
    for rows, block in zip(draws.paths.blocks(), draws.curves(), strict=True):
        chosen = block[wanted[rows]]
        curves[filled : filled + len(chosen)] = chosen
        filled += len(chosen)
    return curves


def data_tree(data: Data, **groups: xr.Dataset) -> xr.DataTree:
    """The given groups, with ``observed_data`` and ``constant_data``."""
    standards = data.standards
    reading = {"reading": standards.index.to_numpy(), "reading_time": ("reading", _times(standards.time))}
    constant = xr.Dataset({name: ("reading", standards[name].to_numpy()) for name in ("x", "run")}, reading)
    if len(data.unknowns):
        responses = {"y0": ("unknown", data.unknowns.y.to_numpy()), "n": ("unknown", data.unknowns.n.to_numpy())}
        constant = constant.assign(responses).assign_coords(unknown=data.unknown_names)
    observed = xr.Dataset({"y": ("reading", standards.y.to_numpy())}, reading)
    return xr.DataTree.from_dict(groups | {"observed_data": observed, "constant_data": constant})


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

    posterior, extra, labels = dict[str, Any](), dict[str, Any](), draws.labels
    for name, values in draws.variables.items():
        dims = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        if name in labels:
            dims, names = [labels[name][0]], labels[name][1]
            extra[dims[0]] = _times(pd.Index(names)) if name == "jump_scale" else names
        posterior[name] = ((*SAMPLE, *dims), units.outward(name, values[:, kept]))
    sample_coords = {"chain": np.arange(chains), "draw": np.arange(shape[1])}
    coords: dict[str, Any] = {
        "time": _times(problem.times),
        "term": draws.term_names,
    }
    if len(data.unknowns):
        x0 = np.full((*shape, len(data.unknowns)), np.nan)
        for chain, values in enumerate(draws.x0.reshape(chains, length, len(problem.rows))):
            x0[chain][:, problem.rows] = units.x.outward(values[kept])
        posterior["x0"] = ((*SAMPLE, "unknown"), x0)
        coords |= {"unknown": data.unknown_names, "unknown_time": ("unknown", _times(data.unknowns.time))}
    curves = _coefficients(draws, wanted.ravel())
    posterior["coefficients"] = ((*SAMPLE, "time", "term"), curves.reshape(*shape, *curves.shape[1:]))

    made_by = {"inference_library": "dyncal-pymc", "inference_library_version": version("dyncal-pymc")}
    statistics = {name: (SAMPLE, values[:, kept]) for name, values in draws.statistics.items()}
    return data_tree(
        data,
        posterior=xr.Dataset(posterior, sample_coords | coords | extra, made_by),
        sample_stats=xr.Dataset(statistics, sample_coords, made_by | draws.diagnostics),
    )
