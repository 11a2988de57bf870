import numpy as np

from dyncal_pymc.diagnostics.convergence import judge_chains

CALM = {"diverging": np.zeros((4, 1000), dtype=bool)}
MIXED = np.random.default_rng(0).normal(size=(4, 1000))
APART = MIXED + np.arange(4)[:, None]


def test_nuisances_are_left_out_of_the_verdict():
    variables = {"a": MIXED, "weight": APART}
    assert judge_chains(variables, CALM, 0.8).warnings
    assert judge_chains(variables, CALM, 0.8, nuisances=["weight"]) == judge_chains({"a": MIXED}, CALM, 0.8)


def test_a_later_stages_variables_join_the_verdict_and_those_judged_already_stand():
    first = judge_chains({"a": MIXED}, CALM, 0.8)
    assert first.including({"a": APART, "b": APART}) == judge_chains({"a": MIXED, "b": APART}, CALM, 0.8)
