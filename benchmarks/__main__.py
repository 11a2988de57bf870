"""``python -m benchmarks [--write] [NAME ...]`` prints the named benchmarks, or all of them, as Markdown.

With ``--write``, each table also takes the place of the one that follows "`NAME`:" in the docs.
"""

import platform
import re
import sys
import warnings
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks import ROOT, markdown
from dyncal_pymc import CalibrationWarning
from dyncal_pymc.threads import thread_count

NAMES = """likelihood sampling starting scaling cores memory reading sir updating forecasts alarms line_width thinning
shared_drift like_unknowns false_alarms applications radiometer real_records between_runs curve_choice
shaped_drift adaptive adaptive_speed adaptive_costs last_release plates non_detects realistic ranks report
single_calibration""".split()  # noqa: SIM905


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in ("pymc", "nutpie", "numba"))
    cores = f"{thread_count()} {platform.machine()} cores ({named[1] if named else platform.processor()})"
    return f"Measured on {cores} under {platform.system()}, with Python {platform.python_version()}, {versions}."


def write(name: str, table: str) -> None:
    for page in (ROOT / "docs").rglob("*.md"):
        pattern = rf"(^`{name}`:(?:.+\n)+\n)(?:\|.*\n)+"
        text, found = re.subn(pattern, lambda old: f"{old[1]}{table}\n", page.read_text(), count=1, flags=re.MULTILINE)
        if found:
            page.write_text(re.sub(r"^Measured on .*", hardware(), text, flags=re.MULTILINE))


def main() -> None:
    names = [name for name in sys.argv[1:] if name != "--write"]
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    warnings.simplefilter("ignore", CalibrationWarning)
    print(hardware())
    for name in names or NAMES:
        print(f"\n## {name}\n", flush=True)
        try:
            print(table := markdown(import_module(f"benchmarks.{name}").run()), flush=True)
        except FileNotFoundError as error:
            print(f"Skipped: {error}")
        else:
            if "--write" in sys.argv:
                write(name, table)


if __name__ == "__main__":
    main()
