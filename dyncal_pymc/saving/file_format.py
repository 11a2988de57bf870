"""The layout of a saved fit, which ``writing`` and ``restoring`` must agree on.

    /                          attributes: the format's number, the release, and the spec as JSON
    /posterior, ...            ArviZ's groups, as ``Fit.idata`` has them
    /dyncal                    the table of readings, with each standard's level and run; and ``about``, the bytes of a
                               JSON text with all else but draws
    /dyncal/filters            each draw's Kalman filter after the last standard
    /dyncal/standards          a joint fit's draws given the standards alone
    /dyncal/pool, pool_statistics, weights
                               after reweighting, the sampler's own draws and their weights
    /dyncal/together           several instruments' draws, with those of their shared walk if the sampler held it
    /dyncal/pooling_0, ...     the variables that pool the unknowns of each of several instruments
    /dyncal/unknowns_0, ...    in a compact file, which has no ``x0`` and no filters: each instrument's unknowns

Every release must load the files of all earlier ones, so a change here needs a new ``FORMAT`` and a migration.
"""

from collections.abc import Iterable

from dyncal_pymc.data.table import COLUMNS
from dyncal_pymc.errors import listed
from dyncal_pymc.model.spec import Spec

FORMAT = 3
# The attribute that holds the format's number, and marks the file as a saved fit.
MARK = "dyncal_format"
# The attribute of a compact file, which says what it leaves out.
COMPACT_MARK = "dyncal_left_out"
# These are kept in the JSON, which holds any text. netCDF does not.
TEXT_COLUMNS = ("sample", "run", "instrument")


def stored_names(columns: Iterable[str]) -> dict[str, str]:
    """The name of each column in the file. A covariate's own name may be any text, so it is numbered."""
    return {name: name if name in COLUMNS else f"covariate_{place}" for place, name in enumerate(columns)}


def unsaved_prior_warnings(spec: Spec) -> list[str]:
    """What the user is told, on saving and on loading, if the spec has priors of their own."""
    if not spec.priors:
        return []
    return [
        f"Your own priors are code, which a saved fit cannot hold. This affects {listed(list(spec.priors), 20)}. The "
        "file keeps every result, but to fit or build its model again, give a Spec with those priors."
    ]
