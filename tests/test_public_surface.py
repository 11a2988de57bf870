"""Whatever a release has offered its users is still there. Anything may be added, if no earlier call changes."""

import json
import re
import runpy
from copy import deepcopy
from functools import cache
from pathlib import Path

import pytest

import dyncal_pymc as dc
from dyncal_pymc.model.spec import MODEL_SWITCHES

pytestmark = pytest.mark.slow

TESTS = Path(__file__).parent
SCRIPT = runpy.run_path(str(TESTS.parent / "scripts" / "snapshot_public_surface.py"))
SNAPSHOTS = {path.stem: json.loads(path.read_text()) for path in (TESTS / "fixtures" / "public_surface").glob("*.json")}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
# The changelog's break of 0.2.0: these defaults are None, or "auto", until the model and the curve are settled.
# Those of the sampler's tuning change no result beyond Monte Carlo error.
NEW_DEFAULTS = re.compile(
    rf"(Spec: ({'|'.join(['curve', 'log_x', 'log_y', *MODEL_SWITCHES])})|dyncal \w+: --(model|curve|log-x|log-y)) was "
    r"|dyncal \w+: --jumps was "
    r"|.*: (tune|target_accept|--tune|--target-accept) was "
    # It was another name for --cells.
    r"|.*: --range is gone"
)
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def broken_entries(released, present):
    for name, value in released.items():
        if name not in present:
            yield f"{name} is gone"
        elif present[name] != value:
            yield f"{name} was {value} and is {present[name]}"


def by_name(arguments):
    """Each argument's kind, default and position. No caller can tell what *args and **kwargs are named."""
    entries = {}
    for position, (name, kind, default) in enumerate(arguments):
        entries[kind if kind in VARIADIC else name] = (kind, default, position if kind in POSITIONAL else None)
    return entries


def broken_arguments(released, present):
    old = by_name(released)
    new = by_name(present)
    yield from broken_entries(old, new)
    for name, (kind, default, _) in new.items():
        if name not in old and default is None and kind not in VARIADIC:
            yield f"{name} is new and has no default"


def broken_flags(released, present):
    yield from broken_entries(released, present)
    for name, takes in present.items():
        if name not in released and takes["required"]:
            yield f"{name} is new and required"


def broken_columns(released, present):
    kept = [name for name in present if name in released]
    if kept != released:
        yield f"the columns were {released} and are {present}"


RULES = {
    "members": broken_entries,
    "arguments": broken_arguments,
    "commands": broken_flags,
    "columns": broken_columns,
    "variables": broken_entries,
}


def breaks(released, present):
    """Each way in which a section of the present surface would fail a user of the released one."""
    found = []
    for part, owners in released.items():
        for owner, offered in owners.items():
            if owner in present[part]:
                found += [f"{owner}: {fault}" for fault in RULES[part](offered, present[part][owner])]
            else:
                found.append(f"{owner} is gone")
    return [fault for fault in found if not NEW_DEFAULTS.match(fault)]


@cache
def present_surface(section):
    return json.loads(json.dumps(SCRIPT["SECTIONS"][section]()))


@pytest.mark.parametrize("section", SCRIPT["SECTIONS"])
@pytest.mark.parametrize("version", sorted(SNAPSHOTS))
def test_all_that_was_released_is_still_there(version, section):
    assert breaks(SNAPSHOTS[version][section], present_surface(section)) == []


def test_a_name_or_a_member_that_goes_is_noticed(monkeypatch):
    monkeypatch.setattr(dc, "__all__", [name for name in dc.__all__ if name != "load"])
    monkeypatch.delattr(dc.Scenario, "floor")
    found = breaks(SNAPSHOTS["0.1.0"]["names"], SCRIPT["describe_names"]())
    assert sorted(found) == ["Scenario: floor is gone", "dyncal_pymc: load is gone", "load is gone"]


@pytest.mark.parametrize(
    ("function", "is_broken"),
    [
        (lambda data, spec=None, *, seed=1: None, False),
        (lambda data, spec=None, added=0, *, other=0, seed=1, **more: None, False),
        (lambda data, *, seed=1: None, True),
        (lambda record, spec=None, *, seed=1: None, True),
        (lambda data, spec=None, *, seed=2: None, True),
        (lambda data, spec, *, seed=1: None, True),
        (lambda data, *, spec=None, seed=1: None, True),
        (lambda data, added=0, spec=None, *, seed=1: None, True),
        (lambda data, spec=None, *, seed=1, added: None, True),
    ],
)
def test_an_argument_may_be_added_only_where_no_call_changes(function, is_broken):
    released = SCRIPT["arguments_of"](lambda data, spec=None, *, seed=1: None)
    assert any(broken_arguments(released, SCRIPT["arguments_of"](function))) == is_broken


@pytest.mark.parametrize(
    "path",
    [
        ("commands", "commands", "dyncal limits"),
        ("commands", "commands", "dyncal calibrate", "--monthfirst"),
        ("commands", "commands", "dyncal update", "argument 2"),
        ("results", "members", "Fit.monitor()", "verdict"),
        ("results", "columns", "nuts: Fit.unknowns()", -1),
        ("results", "variables", "nuts: Fit.idata/sample_stats"),
        ("results", "variables", "adaptive: Fit.idata/posterior", "noise_df"),
    ],
    ids=str,
)
def test_a_loss_fails_and_the_same_gain_passes(path):
    section, *parents, last = path
    whole = SNAPSHOTS["0.1.0"][section]
    less = deepcopy(whole)
    holder = less
    for key in parents:
        holder = holder[key]
    lost = holder.pop(last)
    assert len(breaks(whole, less)) == 1
    is_required = isinstance(lost, dict) and lost.get("required") is True
    assert len(breaks(less, whole)) == is_required
