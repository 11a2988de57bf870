"""Record what a release lets its users rely on, so that tests/test_public_surface.py can hold later ones to it.

    python scripts/snapshot_public_surface.py tests/fixtures/public_surface/VERSION.json

Run it once for each release, and never rewrite an earlier snapshot. It uses public names alone, so it also runs on an
old checkout that is named in PYTHONPATH. A snapshot has these parts:

    members     the public names of the package, of its classes, and of the objects that its functions return
    arguments   each function's and method's arguments in order, with their kinds and defaults
    commands    each command's arguments and flags
    columns     the index and columns of each table
    variables   the groups and variables of each ``idata`` and dataset, with their dimensions

A returned object is recorded under the call that gives it, such as ``Fit.monitor()``, since users never import its
class.
"""

import inspect
import json
import re
import sys
import typing
import warnings
from pathlib import Path

import pandas as pd
import typer

import dyncal_pymc as dc
from dyncal_pymc.cli import app

# The classes that users construct. The others' constructors are the package's own business.
CONSTRUCTED = ("Data", "Scenario", "Spec")
QUIET = {"seed": 1, "progress": False}
SHORT = {"draws": 100, "tune": 100, "chains": 2, **QUIET}


def arguments_of(function):
    """Each argument as its name, its kind, and its default if it has one."""
    arguments = []
    for parameter in inspect.signature(function).parameters.values():
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        arguments.append([parameter.name, parameter.kind.name, default])
    return arguments


def member_names(owner):
    """The public members of a class or an instance, less those that it inherits from other libraries."""
    is_class = inspect.isclass(owner)
    names = set() if is_class else set(vars(owner))
    for base in inspect.getmro(owner if is_class else type(owner)):
        if base.__module__.startswith("dyncal_pymc"):
            names.update(vars(base))
    return sorted(name for name in names if not name.startswith("_"))


def describe_members(owners):
    """The parts ``members`` and ``arguments``, for classes or instances by name."""
    members = {}
    arguments = {}
    for label, owner in owners.items():
        members[label] = {}
        for name in member_names(owner):
            is_method = inspect.isroutine(inspect.getattr_static(owner, name)) and callable(getattr(owner, name))
            members[label][name] = "method" if is_method else "attribute"
            if is_method:
                arguments[f"{label}.{name}"] = arguments_of(getattr(owner, name))
    return {"members": members, "arguments": arguments}


def describe_names():
    """The package's names, and what can be seen of them without a fit."""
    named = {name: getattr(dc, name) for name in dc.__all__}
    classes = {name: value for name, value in named.items() if inspect.isclass(value)}
    # An instance shows the attributes too.
    owners = {
        "Data": dc.example("cadmium"),
        "DriftingRegression": dc.DriftingRegression,
        "Scenario": dc.Scenario(),
        "Spec": dc.Spec(),
        "simulate()": dc.simulate(3, seed=1),
    }
    surface = describe_members(owners)
    surface["members"]["dyncal_pymc"] = {name: "class" if name in classes else "function" for name in named}
    for name in ("DataError", "CalibrationWarning"):
        surface["members"][name] = {base.__name__: "base" for base in classes[name].__mro__}
    for name, value in named.items():
        if name not in classes or name in CONSTRUCTED:
            surface["arguments"][name] = arguments_of(value)
    return surface


def type_name(annotation):
    """A type without its modules, which differ between versions of Python."""
    text = annotation.__name__ if inspect.isclass(annotation) else str(annotation)
    return re.sub(r"\w+\.", "", text)


def describe_command(command):
    """Each argument by its position and each flag by its spelling, with what it takes."""
    described = {}
    position = 0
    types = typing.get_type_hints(command.callback)
    for parameter in command.params:
        takes = {
            "type": type_name(types[parameter.name]),
            "default": None if parameter.default is None else str(parameter.default),
            "required": parameter.required,
        }
        if parameter.param_type_name == "argument":
            position += 1
            described[f"argument {position}"] = takes
            continue
        for flag in parameter.opts:
            described[flag] = takes
        for flag in parameter.secondary_opts:
            described[flag] = takes | {"negates": parameter.opts[0]}
    return described


def describe_commands():
    root = typer.main.get_command(app)
    commands = {f"dyncal {name}": describe_command(command) for name, command in root.commands.items()}
    return {"commands": {"dyncal": describe_command(root), **commands}}


def columns_of(table):
    index = [f"index {name}" for name in table.index.names if name is not None]
    return [*index, *map(str, table.columns)]


def variables_of(dataset):
    return {str(name): " ".join(variable.dims) for name, variable in dataset.variables.items()}


def small_fits(data, several):
    line = dc.Spec.paper("linear")
    return {
        "nuts": dc.calibrate(data, dc.Spec.paper(), **SHORT),
        "joint": dc.calibrate(data, dc.Spec.paper(), method="joint", **SHORT),
        "sir": dc.calibrate(data, method="sir", candidates=500, **SHORT),
        "static": dc.calibrate(data, method="static", window="per_run"),
        "adaptive": dc.calibrate(data, dc.Spec.adaptive("linear", jumps=True), **SHORT),
        "instruments": dc.calibrate(several, line, **SHORT),
    }


def tables_of_fits(fits, later):
    tables = {}
    for label, fit in fits.items():
        for method in ("unknowns", "residuals", "budget", "coefficients", "limits"):
            tables[f"{label}: Fit.{method}()"] = getattr(fit, method)()
    fit = fits["nuts"]
    tables["Fit.predict()"] = fit.predict(later[later.x.isna()], progress=False)
    tables["Fit.forecast()"] = fit.forecast(40, [1])
    tables["Fit.forecast_scores()"] = fits["sir"].forecast_scores(1, progress=False)
    tables["Fit.jumps()"] = fits["adaptive"].jumps(0)
    tables["Fit.combined()"] = fits["instruments"].combined()
    return tables


def describe_results():
    """What the package's functions return, from a few small fits."""
    whole = dc.simulate(9, seed=1).table
    data = dc.read(whole[whole.time < 9])
    later = whole[whole.time == 9]
    other = dc.simulate(8, seed=2).table
    several = dc.read(pd.concat([data.table.assign(instrument="A"), other.assign(instrument="B")]))
    fits = small_fits(data, several)
    fit = fits["nuts"]
    results = {
        "Fit": fit,
        "Fit.monitor()": fit.monitor(progress=False),
        "Fit.design()": fit.design(40, available=[0, 50, 100]),
        "Fit.updates[0]": fit.update(later, progress=False).updates[0],
        "calibrate_each()": dc.calibrate_each([data], method="static", workers=1, **QUIET),
        "crosscheck()": dc.crosscheck(data, candidates=500, **SHORT | {"draws": 200}),
        "study()": dc.study(dc.Scenario(runs=5), ["static"], replicates=2, workers=1, **QUIET),
        "validate()": dc.validate(data, {"static": "static"}, **QUIET),
    }
    ranking = dc.compare({"nuts": fit, "sir": fits["sir"]}, progress=False)

    tables = tables_of_fits(fits, later)
    tables["compare()"] = ranking
    tables["calibrate_each().unknowns()"] = results["calibrate_each()"].unknowns()
    tables["study().table()"] = results["study()"].table()
    tables["validate().table()"] = results["validate()"].table()
    tables["validate().by_level()"] = results["validate()"].by_level()
    for label, owner in (results | {"Data": data, "instruments: Data": several}).items():
        for name in member_names(owner):
            if isinstance(getattr(owner, name), pd.DataFrame):
                tables[f"{label}.{name}"] = getattr(owner, name)

    datasets = {"Fit.vertex()": fit.vertex(), "study().dataset": results["study()"].dataset}
    surface = describe_members(results)
    surface["members"]["compare().attrs"] = dict.fromkeys(ranking.attrs, "key")
    for label, each in fits.items():
        for name in ("options", "constants", "diagnostics"):
            surface["members"][f"{label}: Fit.{name}"] = dict.fromkeys(getattr(each, name), "key")
        if label != "static":
            for group in each.idata.subtree:
                datasets[f"{label}: Fit.idata{group.path}"] = group.to_dataset()
    surface["columns"] = {label: columns_of(table) for label, table in tables.items()}
    surface["variables"] = {label: variables_of(dataset) for label, dataset in datasets.items()}
    return surface


SECTIONS = {"names": describe_names, "commands": describe_commands, "results": describe_results}


def as_json(value, depth=0):
    """JSON with a line for each member, argument, flag or variable."""
    if depth == 4 or not value:
        return json.dumps(value)
    if isinstance(value, dict):
        opening, closing = "{}"
        items = [f"{json.dumps(key)}: {as_json(item, depth + 1)}" for key, item in value.items()]
    else:
        opening, closing = "[]"
        items = [as_json(item, depth + 1) for item in value]
    lines = ",\n".join(" " * (depth + 1) + item for item in items)
    return f"{opening}\n{lines}\n{' ' * depth}{closing}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    snapshot = {name: describe() for name, describe in SECTIONS.items()}
    with Path(sys.argv[1]).open("x", encoding="ascii") as file:
        file.write(as_json(snapshot) + "\n")
