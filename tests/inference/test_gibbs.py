"""The sampler that draws the weights itself: its densities, the exactness of its steps, and its runs."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import dyncal_pymc as dc
from dyncal_pymc.backend.nuts_run import NutsSettings
from dyncal_pymc.backend.tape import run_forward
from dyncal_pymc.inference.gibbs import iteration, warps
from dyncal_pymc.inference.gibbs.chain import copy_of, first_chain, move_to
from dyncal_pymc.inference.gibbs.densities import density_given_states, marginal_density
from dyncal_pymc.inference.gibbs.mixture import draw_from, fitted_mixture, log_density_of
from dyncal_pymc.inference.gibbs.proposal_groups import find_groups
from dyncal_pymc.inference.gibbs.recorded_model import RecordedModel
from dyncal_pymc.inference.gibbs.run_weights import anchor_some
from dyncal_pymc.inference.gibbs.sampler import GibbsSampler
from dyncal_pymc.inference.gibbs.shared_path import draw_path
from dyncal_pymc.inference.sampler_choice import Target, with_sampler
from dyncal_pymc.model.model_inputs import first_stage_inputs, fleet_inputs
from dyncal_pymc.model.paper_model import add_variables
from dyncal_pymc.model.preparation.fleet import prepare_fleet
from dyncal_pymc.model.preparation.problem import prepare
from dyncal_pymc.model.priors import Priors
from dyncal_pymc.statespace.collapsed_gradient import Slopes
from dyncal_pymc.statespace.collapsed_likelihood import KERNELS
from dyncal_pymc.statespace.packed_filter import packed_filter

from fixtures import dense
from fixtures.instruments import fleet, record

ADAPTIVE = dc.Spec.adaptive
SETTINGS = NutsSettings(1, tune=200, draws=60, chains=4, cores=2, target_accept=0.85, full_mass_matrix=False)
LINE = record(1, 5)
# The last level is weighed anew for each run, so its certified error is noise beside the reading's own.
WEIGHED = LINE.assign(x=LINE.x + (LINE.x.max() == LINE.x) * LINE.time / 100, x_sd=0.3 + 0 * LINE.x)
UNEVEN = LINE.assign(time=LINE.time**1.3 + np.arange(len(LINE)) / 500, run=LINE.time)
SEVERAL = fleet(1, 5, (1, 2), noise=(0.01, 0.01))
THREE = fleet(1, 4, (1, 2, 3)).pipe(lambda t: t.assign(time=t.time + 0.3 * (t.instrument == "B")))
CASES = {
    "default": (LINE, ADAPTIVE("linear")),
    "weighed": (WEIGHED, ADAPTIVE("linear")),
    "jumps": (LINE, ADAPTIVE("linear", jumps=True)),
    "many parts": (UNEVEN, ADAPTIVE("quadratic", jumps=True, cycle=3, carry_over=True)),
    "4pl": (LINE[LINE.x != 0], ADAPTIVE("4pl")),
    "the paper's walk": (LINE, dc.Spec.paper(outliers=True)),
    "no weights": (LINE, dc.Spec.paper("linear", free_drift=True, growing_noise=True, log_y=True)),
    "apart": (SEVERAL, ADAPTIVE("linear")),
    "shared drift": (SEVERAL, ADAPTIVE("linear", shared_drift=True)),
    "held walk": (THREE, ADAPTIVE("linear", shared_drift=True, smooth_drift=False, short_memory=False)),
}


def inputs_for(table, spec):
    if "instrument" in table:
        return fleet_inputs(prepare_fleet(dc.read(table), spec))
    return first_stage_inputs(prepare(dc.read(table), spec))


def model_of_priors(inputs):
    with pm.Model(coords=inputs.coords) as model:
        add_variables(Priors(inputs, reusable=False, with_weights=False), None)
    return model


def place(chain, point, weights, rarities):
    """Put a chain at a point with these weights. Gives its marginal density and gradient."""
    chain.model.readings.weight[:] = weights
    chain.model.runs.rarity[:] = rarities
    scaled = chain.model.runs.step >= 0
    factors = 1 + np.exp(chain.model.runs.steepness * (chain.model.runs.rarity - chain.model.runs.threshold))
    chain.model.packing.system.factor[chain.model.runs.step[scaled]] = factors[scaled]
    return move_to(chain.model, point)


def system_at(inputs, recorded, chain):
    """The components' own equations, on arrays, at a chain's variables and weights."""
    model = chain.model
    run_forward(chain.expansion, model.values, model.adjoints)
    values = {name: model.values[slots] for name, slots in recorded.variables.items()}
    values = {name: np.asarray(values[name]) for name in inputs.state_space.parameters if name in values}
    if "midpoint" in values:
        values["midpoint"] = np.log10(values["midpoint"])
    if recorded.readings is not None:
        values["noise_weight"] = model.readings.weight[np.argsort(chain.order)]
    if recorded.runs is not None:
        values["run_weight"] = 1 / (
            1 + np.exp(chain.model.runs.steepness * (chain.model.runs.rarity - chain.model.runs.threshold))
        )
    return inputs.system(values, None, inputs.arrays)


def shared_states(inputs):
    return inputs.stack.model.states_in_scope("shared")[inputs.stack.merged.source]


def moment_of_step(inputs):
    return np.unique(inputs.stack.merged.moments, return_inverse=True)[1]


def given_the_walk(inputs, recorded, chain):
    """The system of what the readings have beside a held walk."""
    system = system_at(inputs, recorded, chain)
    if recorded.shared is None:
        return system
    is_shared = shared_states(inputs)
    normals = chain.model.shared.normal.reshape(-1, is_shared.sum())[moment_of_step(inputs)]
    walk = np.cumsum(np.sqrt(system.drift[:, is_shared]) * normals, axis=0)
    effect = (system.design[:, is_shared] * walk[system.step]).sum(axis=1)
    return system._replace(y=system.y - effect, drift=system.drift * ~is_shared)


def somewhere(name):
    inputs = inputs_for(*CASES[name])
    recorded = RecordedModel.of(inputs, None, reusable=True)
    chain, rng = first_chain(recorded), np.random.default_rng(0)
    chain.model.shared.normal[:] = rng.normal(size=len(chain.model.shared.normal))
    point = recorded.start + rng.normal(0, 0.2, len(recorded.start))
    weights = 1.0 if recorded.readings is None else rng.lognormal(-0.5, 1.5, len(chain.order))
    return inputs, recorded, chain, point, place(chain, point, weights, rng.normal(2, 0.2, len(chain.model.runs.step)))


def slopes(function, point, entries, step=1e-5):
    moves = step * np.eye(len(point))[entries]
    return np.array([(function(point + move) - function(point - move)) / (2 * step) for move in moves])


@pytest.mark.parametrize("name", CASES)
def test_the_marginal_density_is_pymcs_prior_with_a_dense_gaussian(name):
    inputs, recorded, chain, point, (found, _) = somewhere(name)
    model = model_of_priors(inputs)
    shapes = [recorded.variables[variable.name].shape for variable in model.free_RVs]
    pieces = np.split(point, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
    given = {v.name: piece.reshape(shape) for v, piece, shape in zip(model.value_vars, pieces, shapes, strict=True)}
    expected = sum(term.sum() for term in model.compile_fn(model.logp(sum=False), mode="FAST_COMPILE")(given))
    expected += dense.log_likelihood(*given_the_walk(inputs, recorded, chain))

    readings = chain.model.readings
    if recorded.readings is not None:
        half = chain.model.values[readings.df] / 2
        expected += stats.gamma(half, scale=1 / half).logpdf(readings.weight).sum()
        scores, moved = readings.score.copy(), []
        for step in (1e-5, -1e-5):
            readings.score[:] = scores + step
            marginal_density(chain.model, False)
            moved.append(readings.weight.copy())
        expected += np.log((moved[0] - moved[1]) / 2e-5).sum()
    assert_allclose(found, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["default", "jumps", "apart", "held walk"])
def test_the_usual_models_need_only_the_collapsed_filter(name):
    model = somewhere(name)[2].model
    slopes = Slopes(model.d_table, model.readings.slope, model.filtered.factor_slope)
    assert np.isfinite(KERNELS[model.collapsed.system.parts](model.packing.system, model.collapsed, False, slopes))


@pytest.mark.parametrize("name", CASES)
def test_both_gradients_are_those_of_finite_differences(name):
    _, recorded, chain, point, _ = somewhere(name)
    model, size = chain.model, len(point)
    anchor_some(model.runs, model.packing.system, np.random.default_rng(0))
    assert recorded.runs is None or np.isfinite(model.runs.anchor).any()
    gradient = move_to(model, point)[1]

    def at(density, moved, *flags):
        model.values[:size], model.adjoints[:size] = moved, 0
        return density(model, *flags)

    expected = slopes(lambda moved: at(marginal_density, moved, False), point, slice(None))
    assert_allclose(gradient, expected, rtol=1e-4, atol=1e-3)
    if recorded.readings is not None:
        at(marginal_density, point, False)
        entries, terms = chain.noise.entries, model.noise_terms
        model.readings.error[:] = np.random.default_rng(1).normal(0, 0.02, len(chain.order))
        terms.term_count[:] = model.values[terms.term_slot] > 0
        terms.term_squares[:] = 2 * model.values[terms.term_slot]
        expected = slopes(lambda moved: at(density_given_states, moved), point, entries)
        at(density_given_states, point)
        assert len(entries) >= 2
        assert_allclose(model.adjoints[entries], expected, rtol=1e-5, atol=1e-6)


def test_a_held_walk_is_drawn_from_the_dense_gaussian_of_all_the_instruments():
    inputs, recorded, chain, _, _ = somewhere("held walk")
    model, rng, paths = chain.model, np.random.default_rng(0), []
    packed_filter(model.packing.system, model.filtered)
    for _ in range(4000):
        draw_path(model.shared, model.values, model.packing.system, model.filtered, rng)
        marginal_density(model, False)
        packed_filter(model.packing.system, model.filtered)
        paths.append(model.shared.path.copy())
    mean, covariance = dense.smoothed(*system_at(inputs, recorded, chain))
    # The walk begins at zero, so its first moment has no variance.
    steps = np.unique(moment_of_step(inputs), return_index=True)[1][1:]
    places = np.arange(len(mean)).reshape(-1, len(shared_states(inputs)))[steps][:, shared_states(inputs)].ravel()
    misses = np.array(paths)[:, model.shared.parts :] - mean[places]
    scores = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(places, places)]), misses.T)
    assert_allclose(scores.mean(axis=1), 0, atol=0.075)
    assert_allclose(np.cov(scores), np.eye(len(places)), atol=0.11)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["weighed", "jumps", "shared drift", "held walk"])
def test_draws_of_the_model_are_still_draws_of_it_after_the_sampler_has_moved_them(name, monkeypatch):
    """Parameters and readings are drawn from the model. Exact steps then leave their joint distribution as it was."""
    monkeypatch.setattr("dyncal_pymc.model.components.run_outliers.RARE", 1.0)
    inputs, count, rng = inputs_for(*CASES[name]), 1500, np.random.default_rng(0)
    model = model_of_priors(inputs)
    free = [model.rvs_to_transforms[each].forward(each, *each.owner.inputs).ravel() for each in model.free_RVs]
    points = pm.draw(pt.concatenate(free), count, random_seed=0, mode="FAST_COMPILE")

    assert np.isfinite(points).all()

    recorded = RecordedModel.of(inputs, None, reusable=True)
    chain = first_chain(recorded)
    # Any warps, metric and mixture must do. These suit the prior roughly, and the long step is often halved.
    for block in (chain.whole, chain.noise):
        few, own = len(block.dense), points[:, block.entries]
        block.warps[:few:2] = np.column_stack([0.2 / own.std(axis=0), own.mean(axis=0)])[:few:2]
        block.scales[:] = own.std(axis=0) / 2
        block.dense[:] = np.diag(block.scales[:few]) @ (np.eye(few) + rng.normal(0, 0.05, (few, few)))
        block.step[iteration.STEP] = 0.4 if inputs.stack is None else 0.07
    dense_part = points[:, chain.whole.entries[: len(chain.whole.dense)]]
    in_warps = [warps.in_warp(x, x, *warp)[0] for x, warp in zip(dense_part.T, chain.whole.warps, strict=True)]
    coordinates = np.column_stack([*in_warps, rng.normal(size=(count, len(chain.model.runs.step)))])
    # The last coordinate is a run's rarity, in a model that has those.
    groups = [[0, 1, 2], [3, 4, coordinates.shape[1] - 1], [5], list(range(6, len(in_warps)))[:4]]
    chain.proposals.use(groups, [fitted_mixture(coordinates[:, group]) for group in groups], np.full(4, 0.25))

    readings, packed = chain.model.readings, chain.model.packing.system
    shared = chain.model.shared
    out = iteration.Draws.empty((6,))

    def figures():
        point = (chain.model.values[: points.shape[1]] - points.mean(axis=0)) / points.std(axis=0)
        ranks = stats.gamma.cdf(readings.weight * (half := chain.model.values[readings.df] / 2), half) - 0.5
        rarity = chain.model.runs.rarity
        means = [
            np.mean(each)
            for each in (ranks, ranks**2, rarity, rarity > 1.2, rarity[-1:], rarity[-1:] ** 2, shared.normal**2)
            if len(each)
        ]
        return [*point, *np.abs(point), *means, marginal_density(chain.model, False)]

    changes, first_values = [], chain.model.values.copy()
    for point in points:
        place(chain, point, 1.0, 0.0)
        half = chain.model.values[readings.df] / 2
        weights, rarities = rng.gamma(half, 1 / half, len(chain.order)), rng.normal(size=len(chain.model.runs.step))
        shared.normal[:] = rng.normal(size=len(shared.normal))
        place(chain, point, weights, rarities)
        system = given_the_walk(inputs, recorded, chain)
        if recorded.shared is None:
            packed.table[packed.y_place :] = simulated_readings(system, rng)
        else:
            slots = shared.y[inputs.arrays["reading_order"]]
            chain.model.values[slots] = first_values[slots] + simulated_readings(system, rng) - system.y
        before = figures()
        iteration.advance(chain, 3, 0.0, rng, out)
        changes.append(np.subtract(figures(), before))
    scores = np.mean(changes, axis=0) / stats.sem(changes)
    assert np.abs(scores).max() < 4.5, scores.round(1)
    # The chains did move, and some proposals were taken.
    assert np.median(np.std(changes, axis=0)[: points.shape[1]]) > 0.2
    assert chain.proposals.accepted[: len(groups)].all()


def simulated_readings(system, rng):
    steps, size = system.drift.shape
    moves = dense.transition_matrices(system.transition, steps, size)
    state, states = system.start, []
    for move, drift in zip(moves, dense.drift_matrices(system.drift, system.drift_cov), strict=True):
        sd = np.sqrt(np.diag(drift))
        unit = np.where(sd > 0, sd, 1)
        values, vectors = np.linalg.eigh(drift / np.outer(unit, unit))
        state = move @ state + sd * (vectors @ (np.sqrt(np.abs(values)) * rng.normal(size=size)))
        states.append(state)
    return rng.normal((system.design * np.array(states)[system.step]).sum(axis=1), np.sqrt(system.noise))


@pytest.mark.parametrize("power", warps.POWERS)
@pytest.mark.parametrize("x", [-200.0, -3.0, 0.4, 2.5])
def test_a_warp_is_undone_and_has_its_jacobian(power, x):
    x *= np.sign(power)
    [u], [gradient] = warps.in_warp(np.array([x]), np.array([0.7]), power, 0.3)
    back, stretch, log_stretch, slope = warps.unwarped.py_func(u, power, 0.3)
    above, below = (warps.unwarped.py_func(u + step, power, 0.3) for step in (1e-5, -1e-5))
    assert_allclose([back, np.exp(log_stretch)], [x, power * stretch], rtol=1e-12)
    assert_allclose([stretch, slope], [(above[k] - below[k]) / 2e-5 for k in (0, 2)], rtol=1e-6, atol=1e-9)
    assert_allclose(gradient, 0.7 * stretch + slope, atol=1e-12)


def test_the_logarithm_of_a_half_normal_is_warped_and_a_normal_is_not():
    normal = np.random.default_rng(0).normal(size=(4, 2000))
    assert warps.best_warp(normal, -normal)[0] == 0
    assert warps.best_warp(np.log(np.abs(normal)), 1 - normal**2)[0] > 0


def test_the_mixture_is_drawn_from_its_own_density_and_has_both_peaks():
    rng = np.random.default_rng(0)
    mixture = fitted_mixture(np.concatenate([rng.normal(0, 1, 700), rng.normal(12, 0.5, 300)])[:, None])
    point, draws = np.zeros(1), []
    for _ in range(20_000):
        draw_from.py_func(mixture, rng, point)
        draws.append(point[0])
    ends = [-np.inf, -5, 0, 4, 10, 12, 14, np.inf]

    def density(x):
        return np.exp(log_density_of.py_func(mixture, np.array([x]))) / mixture.spread[0]

    expected = [integrate.quad(density, low, high)[0] for low, high in zip(ends[:-1], ends[1:], strict=True)]  # noqa: RUF007
    assert_allclose(np.histogram(draws, ends)[0] / len(draws), expected, atol=0.017)
    assert_allclose([sum(expected), sum(expected[4:6])], [1, 0.3], atol=0.04)


def test_a_group_begins_with_the_slowest_coordinate_and_takes_in_those_that_move_with_it():
    draws = np.random.default_rng(0).normal(size=(4, 1000, 5))
    draws[..., 3] = np.repeat(draws[:, :100, 3], 10, axis=1)
    draws[..., :2] += draws[..., 3:4]
    is_pinned = np.array([True, False, False, False, False])
    groups = find_groups(draws, is_pinned)
    assert (groups[0], [2] in groups, [4] in groups) == ([3, 1], True, True)


@pytest.fixture
def recorded():
    return RecordedModel.of(inputs_for(*CASES["default"]), None, reusable=True)


def test_the_draws_depend_neither_on_the_cores_nor_on_a_pause(recorded):
    whole = GibbsSampler(recorded).run(SETTINGS._replace(cores=1), lambda tally: True)
    sampler, tallies = GibbsSampler(recorded), []
    sampler.run(SETTINGS._replace(draws=25), lambda tally: True)
    resumed = sampler.run(SETTINGS, lambda tally: tallies.append(tally.draws) or True)
    for name, draws in (whole.variables | whole.statistics).items():
        assert_array_equal((resumed.variables | resumed.statistics)[name], draws)
    assert tallies[0] >= 4 * 225 and tallies[-1] == 4 * 260


def test_a_run_ends_when_it_is_told_to_and_at_ctrl_c(recorded):
    endless = SETTINGS._replace(tune=10**6)
    assert GibbsSampler(recorded).run(endless, lambda tally: tally.draws < 10) is None

    def interrupt(tally):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        GibbsSampler(recorded).run(endless, interrupt)


def test_copies_of_a_chain_share_no_state(recorded):
    first = first_chain(recorded)
    one, other = copy_of(first), copy_of(first)
    expected = move_to(one.model, recorded.start)[0]
    move_to(other.model, recorded.start + 1)
    assert marginal_density(one.model, False) == expected


@pytest.mark.parametrize("name", CASES)
def test_no_model_of_ours_is_compiled_by_pytensor(name):
    assert with_sampler("auto", Target(inputs_for(*CASES[name])), type) == (GibbsSampler, [])


@pytest.mark.slow
def test_a_prior_that_no_tape_can_hold_is_compiled_and_gives_the_same_posterior():
    def growth(function):
        prior = {"noise_growth": lambda name: pm.Deterministic(name, function(pm.HalfNormal("root", 0.01)))}
        fit = dc.calibrate(dc.read(LINE), dc.Spec.paper("linear", growing_noise=True, priors=prior), seed=1)
        assert not any("sampler" in text for text in fit.warnings)
        return fit.idata.posterior["noise_growth"].quantile([0.25, 0.5, 0.75])

    assert_allclose(growth(lambda x: pt.tan(pt.arctan(x))), growth(lambda x: 1.0 * x), rtol=0.3)


@pytest.mark.slow
@pytest.mark.filterwarnings("default:The fast sampler")
def test_if_the_kernels_cannot_be_compiled_a_fit_falls_back_and_says_so(monkeypatch):
    monkeypatch.setattr("dyncal_pymc.inference.gibbs.linking.compile_for", None)
    with pytest.warns(dc.CalibrationWarning, match='so sampler="nutpie" was used.*TypeError'):
        dc.calibrate(dc.read(LINE), dc.Spec.paper("linear", free_drift=True), draws=200, seed=1)
