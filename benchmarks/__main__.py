"""``python -m benchmarks [NAME ...]`` prints the named benchmarks, or all of them, as Markdown."""

import platform
import sys
import warnings
from importlib import import_module
from importlib.metadata import version

from benchmarks import markdown
from dyncal_pymc import CalibrationWarning
from dyncal_pymc.core.compiled import thread_count

NAMES = (
    "sampling",
    "memory",
    "reading",
    "like_unknowns",
    "sir",
    "false_alarms",
    "applications",
    "real_records",
    "adaptive",
    "ranks",
    "report",
)


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    warnings.simplefilter("ignore", CalibrationWarning)
    versions = ", ".join(f"{name} {version(name)}" for name in ("pymc", "nutpie", "numba"))
    print(f"{thread_count()} {platform.machine()} cores, Python {platform.python_version()}, {versions}")
    for name in sys.argv[1:] or NAMES:
        print(f"\n## {name}\n", flush=True)
        try:
            print(markdown(import_module(f"benchmarks.{name}").run()), flush=True)
        except FileNotFoundError as error:
            print(f"Skipped: {error}")


if __name__ == "__main__":
    main()
