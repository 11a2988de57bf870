"""The kernels' version must change with every file that their machine code depends on, and their memory be safe."""

import ast
import inspect
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import CodeType, ModuleType

import pytest
from numba.extending import is_jitted

import dyncal_pymc as dc
from dyncal_pymc.backend.kernel_op import KernelOp
from dyncal_pymc.backend.numba_kernels import kernel_files

PACKAGE = Path(dc.__file__).parent


def package_modules():
    for path in sorted(PACKAGE.rglob("*.py")):
        if path.stem not in ("__main__", "jax_callback"):
            name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            yield import_module(name.removesuffix(".__init__"))


def compiled_functions():
    """The Python function behind each kernel, and each Op's maker of one."""
    for module in package_modules():
        for member in list(vars(module).values()):
            if is_jitted(member):
                yield member.py_func
            elif inspect.isclass(member) and issubclass(member, KernelOp) and member.function is not KernelOp.function:
                yield member.function


def names_in(code):
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= names_in(constant)
    return names


def files_behind(module, name):
    """The file of a module, and each file of the package through which ``name`` is imported into it."""
    path = Path(module.__file__)
    if not path.is_relative_to(PACKAGE):
        return set()
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return {path} | files_behind(import_module(node.module), alias.name)
    return {path}


def files_needed(function):
    module = inspect.getmodule(function)
    files = {Path(module.__file__)}
    for name in names_in(function.__code__) & vars(module).keys():
        member = getattr(module, name)
        if isinstance(member, ModuleType):
            files |= files_behind(member, "")
        elif type(member).__name__ != "TypeAliasType":
            files |= files_behind(module, name)
    return files


def test_every_file_that_a_kernel_calls_or_reads_from_is_in_its_version():
    functions = set(compiled_functions())
    assert len(functions) > 50
    covered = set(kernel_files())
    left_out = {function.__name__: files_needed(function) - covered for function in functions}
    assert {name: files for name, files in left_out.items() if files} == {}


def test_a_constant_from_another_file_counts_as_needed():
    from dyncal_pymc.statespace import predictive

    assert PACKAGE / "statespace" / "kalman_filter.py" in files_needed(predictive.log_density)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It needs glibc's allocator.")
def test_the_kalman_kernels_read_no_memory_that_is_freed_or_not_yet_written():
    # glibc then fills such memory with rubbish, which no comparison with dense algebra survives.
    spoiling = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=0", "MALLOC_PERTURB_": "165"}
    command = [sys.executable, "-m", "pytest", "-q", "-m", "not slow", Path(__file__).parents[1] / "statespace"]
    done = subprocess.run(command, env=os.environ | spoiling, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]
