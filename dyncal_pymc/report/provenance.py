"""What someone needs to repeat a fit: its spec, options and seed, a digest of its data, and the versions used."""

import hashlib
import platform
from collections.abc import Mapping
from importlib.metadata import version

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, printable
from dyncal_pymc.options.fitting import OWNERS
from dyncal_pymc.results.fit_results import FitResults

PACKAGES = ("dyncal-pymc", "pymc", "pytensor", "nutpie", "arviz", "numpy", "numba")
# Options that every method accepts, by the methods on which they have no effect.
IGNORED_OPTIONS = {
    "nuts": ("candidates",),
    "joint": ("candidates",),
    "sir": ("tune", "target_accept", "sampler"),
    "static": ("draws", "tune", "chains", "target_accept", "sampler", "seed", "candidates"),
}


def data_hash(data: Data) -> str:
    """SHA-256 of the table as it was understood, whatever the order of its rows."""
    rows = data.table.to_csv(index=False, header=False, lineterminator="\n").split("\n")
    content = "\n".join(sorted(rows)).encode(errors="backslashreplace")
    return hashlib.sha256(content).hexdigest()


def _as_arguments(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _options_that_matter(fit: FitResults) -> dict[str, object]:
    options = {}
    for name, value in fit.options.items():
        belongs_to_another_method = name in OWNERS and OWNERS[name] != fit.method
        if not belongs_to_another_method and name not in IGNORED_OPTIONS.get(fit.method, ()):
            options[name] = value
    return options


def provenance(fit: FitResults) -> dict[str, str]:
    """Return each fact in words, by its heading."""
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    facts = {
        "Spec": repr(fit.spec),
        "Options": _as_arguments(_options_that_matter(fit)),
        "Constants": _as_arguments(fit.constants),
        "Data": f"{fit.data.source}, {counted(len(fit.data.table), 'row')}",
        "Read with": _as_arguments(fit.data.reading.options),
        "SHA-256 of the table": data_hash(fit.data),
        "Versions": f"Python {platform.python_version()}, {versions}",
    }
    updates = fit.history.updates
    if updates:
        facts["Updates"] = f"{len(updates):,}, so a new fit revises the earlier results. The last: {updates[-1]}"
    if fit.saved_by is not None:
        facts["Fitted by"] = f"dyncal-pymc {fit.saved_by}, and loaded from a file"
    return {heading: printable(text) for heading, text in facts.items() if text}
