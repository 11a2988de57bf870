"""What the tests and the docstrings' examples both need."""

import os

# Two workers on two cores gain nothing from more threads, and lose much to idle ones that spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import dyncal_pymc as dc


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
