"""The warnings of carry-over, a daily cycle and blanks alone: on records that have them, and on those that do not."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc
from dyncal_pymc.standardising.problem import prepare

from fixtures.instruments import fitted, record
from fixtures.records import CASES

pytestmark = pytest.mark.slow


def sequence(seed, carry_over=0.0, swing=0.0, count=200):
    """Standards in random order, an hour apart."""
    rng = np.random.default_rng(seed)
    x = rng.choice([0.0, 20, 50, 100], count)
    y = x * (1 + swing * np.sin(2 * np.pi * np.arange(count) / 24)) + rng.normal(0, 0.02, count).cumsum()
    y += rng.normal(0, 0.3, count)
    for i in range(1, count):
        y[i] += carry_over * (y[i - 1] - y[i])
    return pd.DataFrame({"time": pd.date_range("2024-01-01", periods=count, freq="h"), "x": x, "y": y})


def warnings_of(table):
    return {finding.code: finding.text for finding in fitted(table, dc.Spec.paper("linear")).findings}


def test_carry_over_is_named_with_its_size():
    assert "about 2" in warnings_of(sequence(1, carry_over=0.025))["carry_over"]


def test_a_daily_cycle_is_suggested():
    found = warnings_of(sequence(1, swing=0.01))
    assert 'cycle="24h"' in found["cycle"]
    assert "carry_over" not in found


def test_neither_is_named_without_cause_even_after_a_blunder():
    named = 0
    for seed in range(12):
        table = sequence(seed)
        table.loc[table.index[(table.x == 0) & (table.x.shift() == 100)][:1], "y"] += 30
        found = warnings_of(table)
        named += "carry_over" in found or "cycle" in found
    assert named <= 1


def test_first_injections_are_flagged_when_carry_over_is_not_modelled():
    fit = fitted(CASES / "carry_over.csv", dc.Spec.paper("linear"))
    assert fit.findings[0].code == "carry_over"
    assert fit.unknowns().flag.str.contains("poor_fit").all()


def test_blanks_alone_are_explained_unless_the_user_has_said_what_drifts():
    data = dc.read(CASES / "zero_only.csv")
    assert [each.code for each in prepare(data, dc.Spec.adaptive("linear")).findings] == ["blanks_only"]
    assert not prepare(data, dc.Spec.adaptive("linear", drift_in="offset")).findings


def test_a_bent_curve_and_run_effects_in_a_fixed_order_are_not_taken_for_carry_over():
    for seed in range(4):
        table = record(seed, 60, effect=(0.02, 0), curve=lambda x: x / 50 - (x / 300) ** 2).dropna(subset="x")
        assert "carry_over" not in warnings_of(table)
