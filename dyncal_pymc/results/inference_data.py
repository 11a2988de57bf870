"""A posterior as ArviZ takes it: labelled, and in the user's units."""

from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.pointwise import pointwise
from dyncal_pymc.errors import printable, raise_warnings
from dyncal_pymc.model.stack import POOLED
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.quantiles import thinning
from dyncal_pymc.results.several import Several

MOST_VALUES, MOST_POINTWISE = 2**27, 8_000_000
SAMPLE = ("chain", "draw")


def _times(times: pd.Series | pd.Index) -> np.ndarray:
    """NumPy has no time zones, so zoned times go to UTC."""
    return np.asarray(pd.Index(times).tz_convert(None) if isinstance(times.dtype, pd.DatetimeTZDtype) else times)


def _by_reading(standards: pd.DataFrame) -> dict[str, Any]:
    return {"reading": standards.index.to_numpy(), "reading_time": ("reading", _times(standards.time))}


def data_tree(data: Data, standards: pd.DataFrame, **groups: xr.Dataset) -> xr.DataTree:
    """The given groups, with ``observed_data`` and ``constant_data``."""
    constant = xr.Dataset(
        {name: ("reading", standards[name].to_numpy()) for name in ("x", "run")}, _by_reading(standards)
    )
    if len(data.instruments) > 1:
        constant["reading_instrument"] = "reading", np.array(standards.instrument.map(printable), dtype=str)
    if len(data.unknowns):
        responses = {"y0": ("unknown", data.unknowns.y.to_numpy()), "n": ("unknown", data.unknowns.n.to_numpy())}
        # As a coordinate of the posterior, the unknowns' times would stop ArviZ's summary.
        responses["unknown_time"] = ("unknown", _times(data.unknowns.time))
        constant = constant.assign(responses).assign_coords(unknown=data.unknown_names)
    observed = xr.Dataset({"y": ("reading", standards.y.to_numpy())}, _by_reading(standards))
    return xr.DataTree.from_dict(groups | {"observed_data": observed, "constant_data": constant})


def _kept(draws: Posterior) -> tuple[slice, np.ndarray]:
    """The draws of each chain that fit in memory, as a slice and as a mask shaped (chain, draw)."""
    series, wanted = draws.problem.series, np.zeros(draws.variables["noise_var"].shape, dtype=bool)
    values = len(draws.problem.data.unknowns) + len(series.times) * series.walk.terms
    kept = thinning(len(wanted), wanted.shape[1], values, MOST_VALUES)
    wanted[:, kept] = True
    return kept, wanted


def fits_whole(draws: Posterior) -> bool:
    return bool(_kept(draws)[1].all())


def lean_tree(draws: Posterior, kept: slice = slice(None)) -> xr.DataTree:
    """What was sampled, without what can be worked out from it."""
    problem, labels = draws.problem, draws.labels
    data, units, (chains, length) = problem.data, problem.units, draws.variables["noise_var"].shape
    sample = {"chain": np.arange(chains), "draw": np.arange(len(range(length)[kept]))}
    posterior, coords = dict[str, Any](), dict[str, Any](sample)
    for name, values in draws.variables.items():
        dims = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        if name in labels:
            dims, names = [labels[name][0]], labels[name][1]
            coords[dims[0]] = _times(pd.Index(names)) if name == "jump_scale" else names
        posterior[name] = ((*SAMPLE, *dims), units.outward(name, values[:, kept]))
    if len(data.unknowns):
        x0 = np.full((chains, len(sample["draw"]), len(data.unknowns)), np.nan)
        for chain, values in enumerate(draws.x0.reshape(chains, length, len(problem.rows))):
            x0[chain][:, problem.rows] = units.x.outward(values[kept])
        posterior["x0"] = ((*SAMPLE, "unknown"), x0)
        coords["unknown"] = data.unknown_names
    made_by = {"inference_library": "dyncal-pymc", "inference_library_version": version("dyncal-pymc")}
    statistics = xr.Dataset(
        {name: (SAMPLE, values[:, kept]) for name, values in draws.statistics.items()},
        sample,
        made_by | draws.diagnostics,
    )
    return data_tree(data, problem.standards, posterior=xr.Dataset(posterior, coords, made_by), sample_stats=statistics)


def several_tree(several: Several) -> xr.DataTree:
    """The instruments' variables side by side, each in its own units, and all their unknowns."""
    data, members = several.data, [each for each in several.members.values() if isinstance(each, Posterior)]
    if not members:
        return data_tree(data, data.standards)
    own, names = [lean_tree(draws) for draws in members], list(map(printable, several.members))
    parts, coords = [tree["posterior"].to_dataset() for tree in own], {"instrument": names}
    posterior = xr.Dataset(attrs=parts[0].attrs)
    for name, values in several.variables.items():
        if name in (*POOLED, "midpoint", "hill_slope"):
            held = next(part[name] for part in parts if name in part)
            each = xr.concat([part.get(name, held * np.nan) for part in parts], "instrument")
            posterior[name] = each.assign_coords(coords).transpose(*SAMPLE, "instrument", ...)
        elif name in ("shared_sd", "noise_df") or name.startswith(("spread_", "typical_")):
            dims = (*SAMPLE, "part")[: values.ndim]
            posterior[name] = xr.DataArray(values, {dim: parts[0][dim] for dim in dims if dim in parts[0].coords}, dims)
    if len(data.unknowns):
        x0 = np.full((*several.variables["noise_var"].shape[:2], len(data.unknowns)), np.nan)
        for name, part in zip(several.members, parts, strict=True):
            x0[..., several.rows_of(name)] = part.get("x0", np.nan)
        posterior["x0"] = xr.DataArray(x0, {"unknown": data.unknown_names}, (*SAMPLE, "unknown"))
    return data_tree(data, data.standards, posterior=posterior, sample_stats=own[0]["sample_stats"].to_dataset())


def add_pointwise(tree: xr.DataTree, draws: Posterior) -> None:
    """Add the groups ``log_likelihood`` and ``posterior_predictive``."""
    wanted, standards = _kept(draws)[1], draws.problem.standards
    found = pointwise(draws.problem, draws.paths.take(slice(None) if wanted.all() else np.flatnonzero(wanted)))
    coords = {name: tree["posterior"][name].to_numpy() for name in SAMPLE} | _by_reading(standards)
    for group, values in zip(("log_likelihood", "posterior_predictive"), found, strict=True):
        tree[group] = xr.DataTree(
            xr.Dataset({"y": ((*SAMPLE, "reading"), values.reshape(len(wanted), -1, len(standards)))}, coords)
        )


def as_tree(draws: Posterior) -> xr.DataTree:
    """Everything, or as much as fits."""
    problem, (kept, wanted) = draws.problem, _kept(draws)
    if not wanted.all():
        raise_warnings(
            [
                f"To fit in memory, idata holds {wanted[0].sum():,} of each chain's {wanted.shape[1]:,} draws. "
                "The table of unknowns uses them all. Split the record in time if you need more."
            ]
        )
    curves, filled = np.empty((wanted.sum(), len(problem.series.times), problem.series.walk.terms)), 0
    for rows, block in zip(draws.paths.blocks(), draws.curves(), strict=True):
        chosen = block[wanted.ravel()[rows]]
        curves[filled : filled + len(chosen)] = chosen
        filled += len(chosen)
    tree, coords = lean_tree(draws, kept), {"time": _times(problem.times), "term": draws.term_names}
    coefficients = ((*SAMPLE, "time", "term"), curves.reshape(len(wanted), -1, *curves.shape[1:]))
    tree["posterior"] = xr.DataTree(
        tree["posterior"].to_dataset().assign_coords(coords).assign(coefficients=coefficients)
    )
    if wanted.sum() * len(problem.standards) <= MOST_POINTWISE:
        add_pointwise(tree, draws)
    return tree
