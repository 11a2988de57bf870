"""``Fit.idata``: the draws as ArviZ takes them, labelled and in the user's units.

The tree has ArviZ's usual groups:

    posterior              the parameters, the unknowns ``x0``, and the curve's ``coefficients`` at each time
    sample_stats           the sampler's figures for each draw
    observed_data          the standards' responses
    constant_data          the standards' values, and the unknowns' responses
    log_likelihood         each standard's density given all the others
    posterior_predictive   a replicate of each standard

With dilutions, ``x0`` is for the original samples, and ``x0_diluted`` for each ``portion`` that the instrument read.

A static fit has only the two groups of data. A fit of several instruments has no coefficients, and lacks the last two.
"""

from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.pointwise import pointwise
from dyncal_pymc.errors import printable
from dyncal_pymc.findings import caution, raise_warnings
from dyncal_pymc.results.draws import thinning
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.original_samples import OriginalSamples
from dyncal_pymc.results.posterior import Posterior

# The most numbers that the unknowns and the coefficients may take. Past this, the draws are thinned.
MOST_VALUES = 2**27
# The most draws × standards for which the pointwise groups are made unasked.
MOST_POINTWISE = 8_000_000
SAMPLE = ("chain", "draw")


def inference_data(fit: FitResults) -> xr.DataTree:
    """Return the tree of any fit."""
    if fit.method == "static":
        return _with_data(fit.data, fit.data.standards)
    if fit.is_compact:
        text = "This fit comes from a compact file, so idata has no x0. For that, calibrate the record again."
        raise_warnings([caution("compact", text)])
    if fit.has_several:
        return _tree_of_several(fit, with_unknowns=not fit.is_compact)
    return _whole_tree(fit.posterior("A tree of draws"), with_unknowns=not fit.is_compact)


def tree_of_parameters(fit: FitResults) -> xr.DataTree:
    """Return what was sampled of the instruments, without the unknowns' draws."""
    if fit.has_several:
        return _tree_of_several(fit, with_unknowns=False)
    return lean_tree(fit.posterior("A tree of draws"), with_unknowns=False)


# The data.


def _without_zone(times: pd.Series | pd.Index) -> np.ndarray:
    """NumPy has no time zones, so zoned times go to UTC."""
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        return np.asarray(pd.Index(times).tz_convert(None))
    return np.asarray(times)


def _reading_coords(standards: pd.DataFrame) -> dict[str, Any]:
    return {"reading": standards.index.to_numpy(), "reading_time": ("reading", _without_zone(standards.time))}


def _constant_data(data: Data, standards: pd.DataFrame) -> xr.Dataset:
    columns = {name: ("reading", standards[name].to_numpy()) for name in ("x", "run")}
    constant = xr.Dataset(columns, _reading_coords(standards))
    if len(data.instruments) > 1:
        constant["reading_instrument"] = ("reading", np.array(standards.instrument.map(printable), dtype=str))
    if not len(data.unknowns):
        return constant
    read = "portion" if data.is_diluted else "unknown"
    constant = constant.assign(
        y0=(read, data.unknowns.y.to_numpy()),
        n=(read, data.unknowns.n.to_numpy()),
        # As a coordinate of the posterior, the unknowns' times would stop ArviZ's summary.
        unknown_time=("unknown", _without_zone(data.samples.time)),
    )
    if data.is_diluted:
        constant = constant.assign(
            dilution=("portion", data.unknowns.dilution.to_numpy()),
            portion_of=("portion", data.sample_names[data.sample_numbers]),
        ).assign_coords(portion=data.unknown_names)
    return constant.assign_coords(unknown=data.sample_names)


def _with_data(data: Data, standards: pd.DataFrame, **groups: xr.Dataset) -> xr.DataTree:
    """Return the given groups, with ``observed_data`` and ``constant_data``."""
    groups["observed_data"] = xr.Dataset({"y": ("reading", standards.y.to_numpy())}, _reading_coords(standards))
    groups["constant_data"] = _constant_data(data, standards)
    return xr.DataTree.from_dict(groups)


# One instrument.


def draws_that_fit(posterior: Posterior) -> slice:
    """Return the draws of each chain for which there is room."""
    problem = posterior.problem
    unknowns = len(problem.data.unknowns) + problem.data.is_diluted * len(problem.data.samples)
    values_in_a_draw = unknowns + len(problem.series.times) * problem.series.walk.terms
    return thinning(*posterior.shape, values_in_a_draw, MOST_VALUES)


def _as_mask(posterior: Posterior, kept: slice) -> BoolArray:
    """Return the ``kept`` draws of each chain, shaped (chain, draw)."""
    mask = np.zeros(posterior.shape, dtype=bool)
    mask[:, kept] = True
    return mask


def holds_every_draw(posterior: Posterior) -> bool:
    """Return whether there is room for the whole tree without thinning."""
    return bool(_as_mask(posterior, draws_that_fit(posterior)).all())


def _unknowns(posterior: Posterior, kept: slice) -> FloatArray:
    """Return the draws of all the record's unknowns, shaped (chain, draw, unknown). Those without a value are NaN."""
    problem = posterior.problem
    chains, length = posterior.shape
    by_chain = posterior.x0.reshape(chains, length, len(problem.rows))[:, kept]
    x0 = np.full((*by_chain.shape[:2], len(problem.data.unknowns)), np.nan)
    # A chain at a time keeps the copies small.
    for chain, draws in enumerate(by_chain):
        x0[chain][:, problem.rows] = problem.units.x.outward(draws)
    return x0


def _original_samples(posterior: Posterior, kept: slice) -> FloatArray:
    """As ``_unknowns``, for the samples that they were diluted from."""
    samples = OriginalSamples(posterior, posterior.problem.data)
    chains, length = posterior.shape
    x0 = np.full((chains, len(range(length)[kept]), len(samples.data.samples)), np.nan)
    for sample in samples.data.samples.index:
        draws = samples.draws(sample)
        if draws is not None:
            x0[..., sample] = draws.reshape(chains, length)[:, kept]
    return x0


def lean_tree(posterior: Posterior, kept: slice = slice(None), with_unknowns: bool = True) -> xr.DataTree:
    """Return what was sampled, without what can be worked out from it."""
    problem = posterior.problem
    chains, length = posterior.shape
    sample_coords = {"chain": np.arange(chains), "draw": np.arange(len(range(length)[kept]))}

    variables: dict[str, Any] = {}
    coords: dict[str, Any] = dict(sample_coords)
    dimensions = posterior.dimensions
    for name, draws in posterior.variables.items():
        if name in dimensions:
            dimension, labels = dimensions[name]
            dims = [dimension]
            coords[dimension] = list(labels) if labels.dtype == "str" else _without_zone(labels)
        else:
            dims = [f"{name}_dim_{axis}" for axis in range(draws.ndim - 2)]
        variables[name] = ((*SAMPLE, *dims), problem.scale_of(name).outward(draws[:, kept]))
    if with_unknowns and problem.data.is_diluted:
        variables["x0"] = ((*SAMPLE, "unknown"), _original_samples(posterior, kept))
        variables["x0_diluted"] = ((*SAMPLE, "portion"), _unknowns(posterior, kept))
        coords |= {"unknown": problem.data.sample_names, "portion": problem.data.unknown_names}
    elif with_unknowns and len(problem.data.unknowns):
        variables["x0"] = ((*SAMPLE, "unknown"), _unknowns(posterior, kept))
        coords["unknown"] = problem.data.unknown_names

    made_by = {"inference_library": "dyncal-pymc", "inference_library_version": version("dyncal-pymc")}
    statistics = {name: (SAMPLE, values[:, kept]) for name, values in posterior.statistics.items()}
    return _with_data(
        problem.data,
        problem.standards,
        posterior=xr.Dataset(variables, coords, made_by),
        sample_stats=xr.Dataset(statistics, sample_coords, made_by | posterior.diagnostics),
    )


def _coefficients(posterior: Posterior, is_kept: BoolArray) -> FloatArray:
    """Return the curves of the kept draws, shaped (chain, draw, time, term)."""
    series = posterior.problem.series
    curves = np.empty((is_kept.sum(), len(series.times), series.walk.terms))
    filled = 0
    for rows, block in zip(posterior.paths.blocks(), posterior.curves(), strict=True):
        chosen = block[is_kept.ravel()[rows]]
        curves[filled : filled + len(chosen)] = chosen
        filled += len(chosen)
    return curves.reshape(len(is_kept), -1, *curves.shape[1:])


def add_pointwise(tree: xr.DataTree, posterior: Posterior) -> None:
    """Add the groups ``log_likelihood`` and ``posterior_predictive``."""
    standards = posterior.problem.standards
    is_kept = _as_mask(posterior, draws_that_fit(posterior))
    paths = posterior.paths.take(slice(None) if is_kept.all() else np.flatnonzero(is_kept))
    log_likelihood, replicates = pointwise(posterior.problem, paths)
    coords = {name: tree["posterior"][name].to_numpy() for name in SAMPLE} | _reading_coords(standards)
    for group, values in {"log_likelihood": log_likelihood, "posterior_predictive": replicates}.items():
        by_chain = values.reshape(len(is_kept), -1, len(standards))
        tree[group] = xr.DataTree(xr.Dataset({"y": ((*SAMPLE, "reading"), by_chain)}, coords))


def _whole_tree(posterior: Posterior, with_unknowns: bool) -> xr.DataTree:
    """Everything, or as much as fits."""
    kept = draws_that_fit(posterior)
    is_kept = _as_mask(posterior, kept)
    if not is_kept.all():
        warning = (
            f"To fit in memory, idata holds {is_kept[0].sum():,} of each chain's {is_kept.shape[1]:,} draws. The table "
            "of unknowns uses them all. Split the record in time if you need more draws."
        )
        raise_warnings([caution("thinned", warning)])

    coefficients = _coefficients(posterior, is_kept)
    tree = lean_tree(posterior, kept, with_unknowns)
    group = tree["posterior"].to_dataset()
    group = group.assign_coords(time=_without_zone(posterior.times), term=posterior.term_names)
    group = group.assign(coefficients=((*SAMPLE, "time", "term"), coefficients))
    tree["posterior"] = xr.DataTree(group)
    if is_kept.sum() * len(posterior.problem.standards) <= MOST_POINTWISE:
        add_pointwise(tree, posterior)
    return tree


# Several instruments.


def _side_by_side(name: str, groups: dict[str, xr.Dataset]) -> xr.DataArray:
    """Return one variable of each instrument's ``posterior`` group. It is NaN for an instrument that lacks it."""
    example = next(group[name] for group in groups.values() if name in group)
    absent = xr.full_like(example, np.nan)
    stacked = xr.concat([group.get(name, absent) for group in groups.values()], "instrument")
    stacked = stacked.assign_coords(instrument=[printable(instrument) for instrument in groups])
    return stacked.transpose(*SAMPLE, "instrument", ...)


def _unknowns_of_several(
    name: str, rows: pd.DataFrame, labels: dict[str, Any], groups: dict[str, xr.Dataset]
) -> xr.DataArray:
    """Return one variable of every instrument's unknowns, in the order of ``rows`` and under these ``labels``."""
    sizes = next(iter(groups.values())).sizes
    x0 = np.full((sizes["chain"], sizes["draw"], len(rows)), np.nan)
    for instrument, group in groups.items():
        x0[..., (rows.instrument == instrument).to_numpy()] = group.get(name, np.nan)
    return xr.DataArray(x0, labels, (*SAMPLE, *labels))


def _tree_of_several(fit: FitResults, with_unknowns: bool) -> xr.DataTree:
    """Return the instruments' variables side by side, each in its own units, and all their unknowns."""
    members = fit.posteriors("A tree of draws")
    trees = {name: lean_tree(member, with_unknowns=with_unknowns) for name, member in members.items()}
    groups = {name: tree["posterior"].to_dataset() for name, tree in trees.items()}
    first = next(iter(trees))

    posterior = xr.Dataset(attrs=groups[first].attrs)
    common = fit.parameters_that_are("common")
    by_instrument = fit.parameters_that_are("pooled", "own")
    for name, draws in fit.fleet_variables.items():
        if name in by_instrument:
            posterior[name] = _side_by_side(name, groups)
        elif name in common or name.startswith(("spread_", "typical_")):
            parameter = name.removeprefix("spread_").removeprefix("typical_")
            dims = groups[first][parameter].dims if draws.ndim > 2 else SAMPLE
            coords = {dim: groups[first][dim] for dim in dims if dim in groups[first].coords}
            posterior[name] = xr.DataArray(draws, coords, dims)
    data = fit.data
    if with_unknowns and len(data.unknowns):
        posterior["x0"] = _unknowns_of_several("x0", data.samples, {"unknown": data.sample_names}, groups)
    if with_unknowns and data.is_diluted:
        posterior["x0_diluted"] = _unknowns_of_several(
            "x0_diluted", data.unknowns, {"portion": data.unknown_names}, groups
        )
    sample_stats = trees[first]["sample_stats"].to_dataset()
    return _with_data(fit.data, fit.data.standards, posterior=posterior, sample_stats=sample_stats)
