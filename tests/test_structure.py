"""The shape of the package, as docs/reference/development.md describes it."""

import ast
import graphlib
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import dyncal_pymc as dc

PACKAGE = Path(dc.__file__).parent
LAYERS = [
    "errors",
    "findings",
    "options",
    "arrays",
    "threads",
    "size_limits",
    "polynomials",
    "backend",
    "progress",
    "statespace",
    "data",
    "io",
    "model",
    "screening",
    "standardising",
    "inversion",
    "pymc_model",
    "diagnostics",
    "results",
    "inference",
    "updating",
    "planning",
    "plots",
    "report",
    "saving",
    "fit",
    "calibration",
    "studies",
    "cli",
    "__main__",
]
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports(module):
    """Everything that a module imports, anywhere in it, as dotted names."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def our_imports(module):
    for name in imports(module):
        if name.startswith("dyncal_pymc."):
            name = name.removeprefix("dyncal_pymc.")
            if found := next((each for each in (name, name.rpartition(".")[0]) if each in TREES), None):
                yield found


GRAPH = {module: set(our_imports(module)) for module in TREES}


def test_imports_point_one_way():
    def rank(module):
        return LAYERS.index(module.split(".")[0])

    assert sum(map(len, GRAPH.values())) > 500
    assert [(module, other) for module in GRAPH for other in GRAPH[module] if rank(other) > rank(module)] == []


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(TREES)


def test_the_maths_needs_only_arrays():
    needed = {name.split(".")[0] for module in TREES if module.startswith("statespace") for name in imports(module)}
    assert needed & {"numpy", "pandas", "pymc", "pytensor", "xarray", "matplotlib"} == {"numpy"}


def test_private_names_are_imported_by_the_backend_alone():
    private = [
        (module, name)
        for module in TREES
        for name in imports(module)
        if re.search(r"\._[a-z]", name, re.IGNORECASE) and not module.startswith("backend")
    ]
    assert private == []


def test_no_module_reaches_into_anothers_private_members():
    """A module may use only those that it defines. Those of named tuples, and os._exit, are public."""
    reached = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        defined |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        defined |= {"_replace", "_make", "_fields", "_asdict", "_exit"}
        for node in nodes:
            if isinstance(node, ast.Attribute) and re.match(r"_[a-z]", node.attr) and node.attr not in defined:
                own = isinstance(node.value, ast.Name) and node.value.id == "self"
                if not own and not module.startswith("backend"):
                    reached.append((module, node.attr))
    assert reached == []


def test_every_module_opens_by_saying_what_it_is_for():
    assert [module for module, tree in TREES.items() if not ast.get_docstring(tree)] == []


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    lines = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    declared = {re.split(r"[^\w-]", line)[0] for line in lines}
    imported = {name.split(".")[0] for module in TREES for name in imports(module)}
    # IPython and JAX are imported only where they are running already.
    libraries = imported - set(sys.stdlib_module_names) - {"dyncal_pymc", "IPython", "jax"}
    distributions = packages_distributions()
    providers = {name: distributions[name][0].lower().replace("_", "-") for name in libraries}
    assert len(libraries) > 15
    assert set(providers.values()) - declared == set()
