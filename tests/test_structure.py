import ast
from pathlib import Path

import pytest

import dyncal_pymc as dc

PACKAGE = Path(dc.__file__).parent
LAYERS = "errors limits progress core data model results inference upkeep report saving fit calibration studies cli"
# Loading makes a Fit, and so stands above it.
RANK = {name: k for k, name in enumerate(LAYERS.split())} | {"saving.load": 11.5, "__main__": 99}


def rank(module):
    return RANK.get(module, RANK.get(module.split(".")[0]))


def imports():
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())) if module != "__init__" else ():
            if isinstance(node, ast.ImportFrom):
                yield module, node.module
            elif isinstance(node, ast.Import):
                yield from ((module, name.name) for name in node.names)


@pytest.mark.xfail(reason="the layers are being parted")
def test_imports_point_one_way():
    ours = [(module, other.partition(".")[2]) for module, other in imports() if other.startswith("dyncal_pymc.")]
    assert len(ours) > 300
    assert [(module, other) for module, other in ours if rank(other) > rank(module)] == []


def test_the_maths_needs_only_arrays():
    needed = {other.split(".")[0] for module, other in imports() if module.startswith("statespace")}
    assert needed & {"numpy", "pandas", "pymc", "pytensor", "xarray", "matplotlib"} == {"numpy"}
