"""``build_model``: the paper's model as an ordinary ``pm.Model``.

Everything that depends on the record enters through ``pm.Data``, so a new record needs no new compilation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor.random.op import RNGConsumerOp

from dyncal_pymc.core.scaling import Scale, Units
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, raise_warnings
from dyncal_pymc.model.branch_normal import BranchNormal
from dyncal_pymc.model.distribution import DriftingRegression
from dyncal_pymc.model.guide import Guide, pilot
from dyncal_pymc.model.op import Tensor
from dyncal_pymc.model.problem import Problem, prepare
from dyncal_pymc.model.spec import Spec


def build_model(data: Data, spec: Spec | None = None, *, joint: bool = True) -> pm.Model:
    """The model for a record, with the curve integrated out, to sample or extend as you like.

    ``noise_var``, ``drift_var`` (per ``time_unit``), ``x0`` and the observed ``y`` are in the units of the data.

    Args:
        data: The readings.
        spec: The model, with any priors of your own. By default the paper's.
        joint: Whether the unknowns and their readings are in it, or the standards alone.

    >>> from dyncal_pymc import example
    >>> build_model(example("cadmium")).free_RVs
    [noise_var, drift_var, x0]
    """
    problem, guide, warnings = prepare(data, spec), None, list[str]()
    if joint and len(problem.rows):
        problem, guide, warnings = pilot(problem)
    raise_warnings([*problem.warnings, *warnings])
    return assemble(problem, problem.units, guide)


def _variable(spec: Spec, name: str, default: Callable[[str], Tensor], dims: str | None = None) -> Tensor:
    """The user's prior for ``name`` if there is one, or else the default."""
    model, own = pm.modelcontext(None), spec.priors.get(name, default)
    if callable(own):
        variable = own(name)
        if variable is model.named_vars.get(name, NotImplemented) and variable.ndim == (dims is not None):
            return variable
    elif isinstance(getattr(getattr(own, "owner", None), "op", None), RNGConsumerOp) and own.ndim <= bool(dims):
        size = () if dims is None else (model.dim_lengths[dims],)
        return model.register_rv(change_dist_size(own, size), name, dims=dims)
    shape = "a single value" if dims is None else f'one value for each unknown (dims="{dims}")'
    raise DataError(
        f'priors["{name}"] must be a PyMC distribution such as pm.HalfNormal.dist(1), or a function that makes a '
        f"variable of the name that it is given. It must hold {shape}."
    )


def _start_at(x0: Tensor, guess: np.ndarray) -> None:
    """A user's prior knows nothing of the branch, so start on it wherever that prior allows."""
    model = pm.modelcontext(None)
    if x0 in model.free_RVs:
        allowed = np.isfinite(pm.logp(x0, guess, warn_rvs=False).eval(mode="FAST_COMPILE"))
        model.set_initval(x0, np.where(allowed, guess, support_point(x0).eval(mode="FAST_COMPILE")))


def _unknowns(problem: Problem, guide: Guide, units: Scale) -> Tensor:
    """Make ``x0`` in the given units, and return it standardised."""
    spec, scale = problem.spec, Scale(pm.Data("x_centre", units.centre), pm.Data("x_spread", units.spread))
    if "x0" in spec.priors:
        x0 = _variable(spec, "x0", spec.priors["x0"], "unknown")
        _start_at(x0, units.outward(guide.guess))
        return scale.inward(x0)
    if (prior := problem.unknowns.prior) is None:
        mean = _variable(spec, "x0_mean", lambda name: _learnt_mean(name, guide, units, scale))
        sd = _variable(spec, "x0_sd", lambda name: pm.HalfNormal(name, scale.spread))
    else:
        mean, sd = (
            pm.Data("x0_prior_mean", units.outward(prior[0])),
            pm.Data("x0_prior_sd", units.spread * prior[1]),
        )
    columns = {name: units.outward(getattr(guide, name)) for name in ("lower", "upper", "guess")}
    columns["spread"] = units.spread * guide.spread
    guides = [pm.Data(f"x0_{name}", column, dims="unknown") for name, column in columns.items()]
    return scale.inward(BranchNormal("x0", mean, sd, *guides, dims="unknown"))


def _learnt_mean(name: str, guide: Guide, units: Scale, scale: Scale) -> Tensor:
    """N(0, 1) on the standardised scale, sampled in steps that suit the unknowns whatever the units."""
    error = np.hypot(guide.guess.std(), np.median(guide.spread)) / np.sqrt(len(guide.guess))
    guess, spread = (
        pm.Data("x0_mean_guess", units.outward(guide.guess.mean())),
        pm.Data("x0_mean_spread", units.spread * error),
    )
    return BranchNormal(name, scale.centre, scale.spread, scale.outward(-1e6), scale.outward(1e6), guess, spread)


def assemble(problem: Problem, units: Units, guide: Guide | None) -> pm.Model:
    """The model in the given units: joint if there is a guide to the unknowns, and else of the standards alone."""
    guide = guide if len(problem.rows) else None
    data, spec = problem.data, problem.spec
    series = units.responses(problem.series if guide is None else problem.joint_series)
    coords: dict[str, Any] = {
        "reading": (data.standards if guide is None else problem.readings).index.to_numpy(),
        "step": np.arange(len(series.times)),
        "state": np.arange(series.walk.terms),
    }
    if guide is not None:
        coords |= {"unknown": data.unknown_names[problem.rows], "power": np.arange(series.walk.terms)}

    with pm.Model(coords=coords) as model:
        bound = problem.max_noise_var * units.y.spread**2
        noise_var = _variable(spec, "noise_var", lambda name: pm.Uniform(name, 0, pm.Data("max_noise_var", bound)))
        drift_var = _variable(spec, "drift_var", lambda name: pm.Uniform(name, 0, noise_var))
        if guide is None:
            design = pm.Data("design", series.design, dims=("reading", "state"))
        else:
            which = pm.Data("reading_unknown", np.array(problem.readings.unknown), dims="reading")
            known = pm.Data("reading_x", series.x, dims="reading")
            x = pt.switch(which < 0, known, _unknowns(problem, guide, units.x)[which])[:, None]
            basis = pm.Data("basis", series.walk.basis, dims=("power", "state"))
            design = basis[-1]
            for power in reversed(range(series.walk.terms - 1)):
                design = design * x + basis[power]
        DriftingRegression(
            "y",
            design,
            pm.Data("reading_step", series.step, dims="reading"),
            noise_var,
            pm.Data("elapsed", series.elapsed, dims="step")[:, None] * drift_var,
            pm.Data("initial_mean", series.walk.start, dims="state"),
            pm.Data("initial_var", series.walk.start_var, dims="state"),
            observed=pm.Data("response", series.y, dims="reading"),
            dims="reading",
        )
    return model
