"""The filter that takes a step's readings at once, against dense algebra and the filter that holds factors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dyncal_pymc.statespace.collapsed_gradient import Slopes
from dyncal_pymc.statespace.collapsed_likelihood import KERNELS, Collapsed
from dyncal_pymc.statespace.collapsed_system import collapse
from dyncal_pymc.statespace.kalman_filter import kalman_filter
from dyncal_pymc.statespace.kalman_gradient import kalman_gradient
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.packed_system import pack

from fixtures import dense
from fixtures.systems import block_system

SAMPLED = ["y", "drift", "transition", "drift_cov"]
KINDS = ["walk", "effect", "memory", "trend"]


def instrument(seed, kinds, steps, readings, levels, stretches=1):
    """``kinds`` has the kinds of drift of each power of x. Some steps are empty, and some have one level."""
    rng = np.random.default_rng(seed)
    step = np.sort(rng.integers(0, steps, readings))
    level = rng.integers(0, max(levels, 5), readings)
    x = np.linspace(-1.4, 1.6, max(levels, 5))[level]
    is_first = np.isin(np.arange(steps), [0, *rng.integers(0, steps, stretches - 1)])

    def variances():
        return rng.uniform(0.05, 0.9, steps)

    # For each state: its design, T on and above the diagonal, and Q on and above it.
    none, carried = np.zeros(steps), 1.0 * ~is_first
    states = []
    for power, of_power in enumerate(kinds):
        if "trend" in of_power:
            gap = variances()
            states.append((x**power, carried, carried * gap, gap**3 / 3, gap**2 / 2))
            states.append((0 * x, carried * variances(), none, gap, none))
        if "memory" in of_power:
            states.append((x**power, carried * variances(), none, variances(), none))
        if "effect" in of_power:
            states.append((x**power, none, none, variances(), none))
    first_walk = len(states)
    for power, of_power in enumerate(kinds):
        states.append((x**power, carried, none, 30 * is_first * variances() + ("walk" in of_power) * variances(), none))
    for each in range(levels):
        states.append((1.0 * (level == each), carried, none, is_first * variances() * (each != 2), none))

    design, diagonal, above, drift, covariance = (np.column_stack(each) for each in zip(*states, strict=True))
    start = np.zeros(len(states))
    diagonal[0, first_walk:] = stretches == 1
    start[first_walk:] = rng.normal(size=len(states) - first_walk)
    transition = np.stack([0 * diagonal, diagonal, above], axis=-1)
    noise = rng.uniform(0.1, 2, readings)
    return LinearSystem(
        rng.normal(0, 2, readings), design, step, noise, drift, start, transition, covariance[..., None]
    )


def collapsed(system, scaled=()):
    """Zeros and ones are constants, and so is the design. Every other number is sampled."""
    values, is_sampled, slots = [0.0, 1.0], [False, False], {}
    for name in ["design", "start", "noise", *SAMPLED]:
        array = getattr(system, name)
        numbers, place = np.unique(array, return_inverse=True)
        if name in SAMPLED:
            numbers, place = array.ravel(), np.arange(array.size)
        slots[name] = np.select([array == 0, array == 1], [0, 1], len(values) + place.reshape(array.shape))
        values += numbers.tolist()
        is_sampled += [name in SAMPLED] * len(numbers)
    slots = system._replace(**slots)
    packing = pack(slots, np.array(values), np.array(is_sampled), 0, 1)
    packing.system.scaled[list(scaled)] = 1
    return packing, slots, collapse(packing.system, slots, np.array(is_sampled), 0, 1)


def evaluate(packing, form):
    table = packing.system
    slopes = Slopes(*(np.full(len(each), np.nan) for each in (table.table, table.noise, table.factor)))
    return KERNELS[form.parts](table, Collapsed.of(form, len(table.noise)), True, slopes), slopes


def few_enough_states(kinds):
    return sum(2 * ("trend" in each) + ("memory" in each) + ("walk" in each) for each in kinds) <= 7


def instruments(parts):
    kinds = st.lists(st.sets(st.sampled_from(KINDS), min_size=1), min_size=parts, max_size=parts)
    sizes = st.integers(2, 7), st.integers(6, 24), st.integers(0, 11), st.integers(1, 3)
    return st.builds(instrument, st.integers(0, 2**31), kinds.filter(few_enough_states), *sizes)


@pytest.mark.parametrize("parts", [2, *(pytest.param(parts, marks=pytest.mark.slow) for parts in (3, 4))])
@given(data=st.data())
def test_the_likelihood_is_a_dense_gaussians_and_the_gradient_that_of_the_filter_with_factors(parts, data):
    system = data.draw(instruments(parts))
    packing, slots, form = collapsed(system)
    if not form.parts:
        # Where every step begins a stretch, each level's error is a part.
        assert (system.transition[1:] == 0).all()
        return
    value, slopes = evaluate(packing, form)
    assert_allclose(value, dense.log_likelihood(*system), rtol=1e-9)

    expected = kalman_gradient(system, for_transition=True)
    assert_allclose(slopes.noise, expected.noise, rtol=1e-7, atol=1e-9)
    by_slot = np.bincount(packing.slots, slopes.table[packing.places], minlength=10**4)
    for name in SAMPLED:
        own = getattr(slots, name)
        assert_allclose(by_slot[own[own > 1]], getattr(expected, name)[own > 1], rtol=1e-7, atol=1e-9, err_msg=name)


def test_a_steps_factor_multiplies_the_run_effects_and_has_its_slope():
    system = instrument(1, [{"effect", "walk"}, {"effect", "walk"}], 5, 20, 3)
    packing, _, form = collapsed(system, scaled=[0, 1])
    packing.system.factor[:] = [1, 30, 1, 0.5, 2]
    system.drift[:, :2] *= packing.system.factor[:, None]
    value, slopes = evaluate(packing, form)
    assert_allclose(value, dense.log_likelihood(*system), rtol=1e-10)
    assert_allclose(slopes.factor, (kalman_gradient(system).drift * system.drift)[:, :2].sum(axis=1), atol=1e-10)


def test_the_default_model_of_a_line_needs_six_states_of_fifteen():
    system = instrument(0, [set(KINDS)] * 2, 6, 30, 5)
    form = collapsed(system)[2]
    assert (system.design.shape[1], form.size, form.parts, form.regressors.shape[1]) == (15, 6, 2, 7)


def test_systems_without_this_form_are_refused():
    assert collapsed(block_system(0, ["rotation"], 4, 9))[2].parts == 0
    assert collapsed(instrument(0, [set(KINDS)] * 3, 6, 30, 0))[2].parts == 0
    assert collapsed(instrument(0, [{"walk"}] * 5, 6, 30, 0))[2].parts == 0
    assert collapsed(instrument(0, [{"memory"}] * 2, 6, 30, 0), scaled=[0])[2].parts == 0


@pytest.mark.parametrize("drift", [0.1, 1e2, 1e5, 1e9])
@pytest.mark.parametrize("noise", [1e-3, 1e-7, 1e-11, 1e-15])
def test_a_good_instrument_is_right_to_six_decimals_or_is_left_to_the_other_filter(noise, drift):
    rng = np.random.default_rng(0)
    system = instrument(2, [{"walk", "effect"}, {"walk", "memory"}], 40, 200, 5)
    variances = system.drift * noise * drift
    variances[0, 2:4] = 100
    variances[0, 4:] /= drift
    steps = np.sqrt(variances[:, 2:4] * (np.arange(40) > 0)[:, None]) * rng.normal(size=(40, 2))
    curves = (1 + np.cumsum(steps, axis=0))[system.step]
    y = (system.design[:, 2:4] * curves).sum(axis=1) + np.sqrt(noise) * rng.normal(size=200)
    system = system._replace(y=y, noise=system.noise * noise, drift=variances, start=0 * system.start)
    packing, _, form = collapsed(system)
    value, slopes = evaluate(packing, form)
    if drift > 1e3 and np.isnan(value):
        return
    assert_allclose(value, kalman_filter(system).log_likelihood, rtol=0, atol=2e-6)
    assert_allclose(slopes.noise * noise, kalman_gradient(system).noise * noise, rtol=0, atol=2e-6)
