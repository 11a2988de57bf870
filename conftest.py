"""What the tests and the docstrings' examples both need."""

import os
from copy import deepcopy

# Two workers on two cores gain nothing from more threads, and lose much to idle ones that spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import dyncal_pymc as dc
from dyncal_pymc.inference import nuts, sampler

# It needs the extra jax, and has no examples.
collect_ignore = ["dyncal_pymc/model/distributions/jax_callback.py"]

_chains = {}


def sample_once(target, options, progress, label, nuisances):
    """Dozens of examples begin with the same fit and the same seed, which would only repeat its draws."""
    inputs = target.inputs
    if target.unknowns is not None or inputs.spec.priors:
        return sampler.sample(target, options, progress, label, nuisances)
    key = joblib.hash([inputs.structure, dict(inputs.arrays), inputs.prior_inputs, options, label])
    if key not in _chains:
        _chains[key] = sampler.sample(target, options, progress, label, nuisances)
    return deepcopy(_chains[key])


def pytest_itemcollected(item):
    """The docstrings' examples fit the default model, which is slow to compile."""
    if isinstance(item, pytest.DoctestItem):
        item.add_marker("slow")


@pytest.fixture(autouse=True)
def closing():
    yield
    pyplot.close("all")


@pytest.fixture(autouse=True)
def for_examples(request, doctest_namespace, monkeypatch):
    """An example has the usual imports, and an empty folder for its files."""
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(dc=dc, np=np, pd=pd)
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        monkeypatch.setattr(nuts, "sample", sample_once)
