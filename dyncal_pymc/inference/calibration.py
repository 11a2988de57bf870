"""``calibrate``: from a record to a fit, by any method."""

from dataclasses import asdict

import numpy as np

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import raise_warnings
from dyncal_pymc.inference.options import Options, settle_seed
from dyncal_pymc.model.problem import prepare
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.criticism import model_warnings
from dyncal_pymc.results.fit import Fit


def calibrate(
    data: Data,
    spec: Spec | None = None,
    method: str = "nuts",
    *,
    smooth: bool = True,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float = 0.85,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Fit:
    """Track the curve through the standards, and give each unknown a posterior.

    Args:
        data: The readings.
        spec: The model. By default the paper's, with a quadratic curve.
        method: ``"nuts"`` learns the curve from the standards alone and then reads the unknowns on it.
            ``"joint"`` samples everything in one model.
        smooth: Use the standards on both sides of each unknown, or only those up to its time.
        draws, tune, chains, target_accept: As in ``pm.sample``.
        seed: The same seed gives the same result. If none is given, one is made and kept in ``fit.options``.
        progress: Show a bar during long work.

    Raises:
        DataError: The record cannot be calibrated as asked. The message gives the cause and the remedy.
    """
    sampling = {"draws": draws, "tune": tune, "chains": chains}
    options = Options(method=method, smooth=smooth, target_accept=target_accept, seed=settle_seed(seed), **sampling)
    bar = Progress(progress)
    with bar.compiling():
        problem = prepare(data, spec)
        from dyncal_pymc.inference import nuts

        answer, of_sampler = (nuts.joint if method == "joint" else nuts.two_stage)(problem, options, bar)
        warnings = [*problem.warnings, *model_warnings(answer), *of_sampler]
    raise_warnings(warnings)
    return Fit(data, problem.spec, asdict(options), problem.constants, warnings, answer)
