"""From a record to its estimates: screen, standardise, model, sample and invert.

``method=`` chooses the code for the last three:

    "nuts"    nuts.two_stage, or several_instruments.together
    "joint"   nuts.joint
    "sir"     sir.algorithm_3.sir
    "static"  static.static_fit.static

Each method also returns its doubts of itself, such as chains that have not mixed. Checks of the model come later.
"""

from dataclasses import asdict

from dyncal_pymc.data.table import ALONE, Data
from dyncal_pymc.errors import counted
from dyncal_pymc.findings import Finding, by_instrument
from dyncal_pymc.inference import nuts
from dyncal_pymc.inference.several_instruments import together
from dyncal_pymc.inference.static.static_fit import static
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.draws import FEWEST_DRAWS
from dyncal_pymc.results.fit_results import Estimate, FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.screening.screen import screen
from dyncal_pymc.size_limits import require_memory
from dyncal_pymc.standardising.curve_choice import choose_curve
from dyncal_pymc.standardising.fleet import prepare_fleet
from dyncal_pymc.standardising.problem import Problem, checked_spec, require_one_instrument, standardise

# Room in each draw for an instrument's variances, and for the sampler's statistics.
FEW_PARAMETERS = 40


def solve(data: Data, spec: Spec, options: Options, progress: Progress) -> FitResults:
    """Return the results for a spec whose curve has been chosen. Their only findings are the method's doubts."""
    data = data.with_monitors(spec.drift_monitors)
    if options.method == "static":
        # Least squares pools nothing, so each instrument is fitted by itself.
        solved = {name: static(record, spec, options) for name, record in data.records.items()}
        estimates = {name: estimate for name, (estimate, _) in solved.items()}
        doubts = by_instrument({name: own for name, (_, own) in solved.items()})
        return FitResults(data, spec, asdict(options), doubts, estimates)
    if len(data.records) > 1:
        fleet = prepare_fleet(data, spec)
        require_room(list(fleet.problems.values()), options)
        return together(fleet, options, progress)
    require_one_instrument(data, spec)
    screening = screen(data, spec)
    problem = standardise(screening)
    posterior, doubts = solve_problem(problem, options, progress)
    return FitResults(data, spec, asdict(options), doubts, {ALONE: posterior})


def solve_one(data: Data, spec: Spec, options: Options, progress: Progress) -> tuple[Estimate, list[Finding]]:
    """Return one instrument's estimate by any method, and the method's doubts."""
    results = solve(data, choose_curve(data, checked_spec(data, spec)).spec, options, progress)
    return results.estimate, results.findings


def solve_problem(problem: Problem, options: Options, progress: Progress) -> tuple[Posterior, list[Finding]]:
    """Return one instrument's posterior, and the method's doubts."""
    require_room([problem], options)
    if options.method == "joint" or options.x0_rule != "exact":
        problem = problem.flag_unsupported_censoring()
    if options.method == "sir":
        # Only SIR waits for the libraries that SIR needs.
        from dyncal_pymc.inference.sir.algorithm_3 import sir

        return sir(problem, options, progress)
    if options.method == "joint":
        return nuts.joint(problem, options, progress)
    return nuts.two_stage(problem, options, progress)


def _values_in_a_draw(problem: Problem, options: Options) -> int:
    """About how many numbers the sampler keeps for one instrument in each draw."""
    count = FEW_PARAMETERS
    for parameter in problem.parameters.values():
        if not parameter.is_global:
            count += len(problem.x) if parameter.dim == "reading" else len(problem.series.times)
    if options.method == "joint":
        count += len(problem.rows)
    return count


def require_room(problems: list[Problem], options: Options) -> None:
    """Refuse at once what could not be held. The unknowns' draws are thinned to fit, down to the fewest of any use."""
    draws = options.chains * options.draws
    unknowns = sum(len(problem.rows) for problem in problems)
    sampled = sum(_values_in_a_draw(problem, options) for problem in problems)
    # The factors allow for working copies.
    require_memory(
        3 * draws * sampled + 2 * min(draws, FEWEST_DRAWS) * unknowns,
        f"{counted(draws, 'draw')} of this model, with {counted(unknowns, 'unknown')},",
        "Ask for fewer (--draws, --chains), or split the record in time.",
    )
