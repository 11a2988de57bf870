"""``crosscheck``: NUTS against SIR on the same posterior."""

from dataclasses import replace

import numpy as np

from dyncal_pymc.calibration import fit_quietly
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.convergence import LEAST_SIZE
from dyncal_pymc.errors import raise_warnings, require_count
from dyncal_pymc.inference.options import Options, settle_seed
from dyncal_pymc.model.problem import checked_spec, require_one_instrument
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.studies.crosscheck_comparison import compare_fits, sir_options
from dyncal_pymc.studies.crosscheck_result import Crosscheck


def crosscheck(
    data: Data,
    spec: Spec | None = None,
    *,
    smooth: bool = Options.smooth,
    draws: int = Options.draws,
    tune: int = Options.tune,
    chains: int = Options.chains,
    target_accept: float = Options.target_accept,
    candidates: int = Options.candidates,
    proposal: str = Options.proposal,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Crosscheck:
    """Fit by NUTS and by SIR, and compare the variances and every unknown against Monte Carlo error.

    The arguments are ``calibrate``'s. This checks the samplers, and not whether the model suits the data.

    >>> from dyncal_pymc import example
    >>> crosscheck(example("cadmium"), seed=1, progress=False).agree
    True
    """
    spec, bar = checked_spec(data, spec), Progress(progress)
    require_one_instrument(data, spec)
    shared = Options(
        smooth=smooth, draws=draws, tune=tune, chains=chains, target_accept=target_accept, seed=settle_seed(seed)
    )
    require_count("chains × draws", chains * draws, LEAST_SIZE)
    # SIR goes first because it serves fewer specs.
    sir = fit_quietly(data, spec, replace(sir_options(shared), candidates=candidates, proposal=proposal), bar)
    result = compare_fits(fit_quietly(data, spec, shared, bar).contents, sir.contents)
    raise_warnings(result.warnings)
    return result
