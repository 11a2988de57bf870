"""Which sampler runs NUTS: a fast route of our own, or a library through its public calls.

The fast route of the paper's model is nutpie's library on compiled code. That of any other is ``gibbs/``.

``sampler="auto"`` tries each in turn. The fast route rests on private interfaces, so an upgrade can break it in any
way at all. Any error that is not about the user's input therefore leads to the next sampler, and the fit says so.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from dyncal_pymc.backend.numba_kernels import IS_COMPILING
from dyncal_pymc.backend.nuts_run import Sampler
from dyncal_pymc.backend.pytensor_settings import using_pytensor
from dyncal_pymc.errors import DataError, HandledForAll, described
from dyncal_pymc.model.model_inputs import ModelInputs
from dyncal_pymc.model.spec import added_components

if TYPE_CHECKING:
    import pymc as pm

    from dyncal_pymc.model.x0_prior import UnknownsPrior

FAST = "fast"
ORDER = (FAST, "nutpie", "pymc")


class Target(NamedTuple):
    """A model to sample: of the standards, and of the ``unknowns`` if they are given."""

    inputs: ModelInputs
    unknowns: "UnknownsPrior | None" = None

    @property
    def is_reusable(self) -> bool:
        """Whether its compiled code serves every record of its structure. No key shows an edit to a user's code."""
        spec = self.inputs.spec
        return self.unknowns is None and not spec.priors and not added_components(spec)

    @property
    def is_papers(self) -> bool:
        """Whether it is the paper's own model of one instrument, whose likelihood has faster routes than the filter."""
        inputs = self.inputs
        if self.is_reusable:
            return inputs.reduced is not None
        return not inputs.spec.extensions and inputs.stack is None

    def build(self) -> "pm.Model":
        from dyncal_pymc.model.paper_model import calibration_model

        with using_pytensor():
            model = calibration_model(self.inputs, self.unknowns, density_only=True)
        if model.discrete_value_vars:
            raise DataError("NUTS cannot sample a discrete prior. Use a continuous one, or dc.build_model.")
        return model


def _gibbs_sampler(target: Target) -> Sampler | None:
    """None if the model has something that a tape cannot hold, such as a user's prior with an unusual function."""
    from dyncal_pymc.backend.tape_from_graph import NotRecordedError
    from dyncal_pymc.inference.gibbs.recorded_model import RecordedModel
    from dyncal_pymc.inference.gibbs.sampler import GibbsSampler

    try:
        return GibbsSampler(RecordedModel.of(target.inputs, target.unknowns, target.is_reusable))
    except NotRecordedError:
        return None


def _fast_sampler(target: Target) -> Sampler:
    if not target.is_papers and (sampler := _gibbs_sampler(target)) is not None:
        return sampler
    from dyncal_pymc.backend.nutpie_library import FastSampler

    if target.is_reusable:
        from dyncal_pymc.inference.density_cache import cached_density

        return FastSampler(cached_density(target.inputs))
    from dyncal_pymc.backend.pytensor_graph import density_of

    return FastSampler(density_of(target.build))


def _public_sampler(name: str, model: "pm.Model") -> Sampler:
    from dyncal_pymc.inference.public_samplers import NutpieSampler, PymcSampler

    with using_pytensor():
        return NutpieSampler(model) if name == "nutpie" else PymcSampler(model)


def with_sampler[T](choice: str, target: Target, work: Callable[[Sampler], T]) -> tuple[T, list[str]]:
    """The result of ``work`` by the first sampler that can do it, and a warning if that is not the first choice."""
    names = ORDER if choice == "auto" else (choice,)
    reasons = []
    for name in names:
        if name != "pymc" and not IS_COMPILING:
            reasons.append("NUMBA_DISABLE_JIT is set")
            continue
        # An error in the model itself is no sampler's fault, and is raised as it is.
        model = None if name == FAST else target.build()
        try:
            result = work(_fast_sampler(target) if model is None else _public_sampler(name, model))
        except (DataError, MemoryError):
            raise
        except Exception as error:
            if name == "pymc":
                raise
            reasons.append(described(error))
        else:
            return result, [_fall_back_warning(name, reasons[0])] if reasons else []
    raise DataError(f'sampler="{choice}" cannot run here ({reasons[0]}). Use sampler="pymc" (--sampler pymc).')


def _fall_back_warning(name: str, reason: str) -> str:
    return HandledForAll(
        f'The fast sampler could not run here, so sampler="{name}" was used. It samples the same model, but is slower. '
        f'The cause: {reason}. To use it directly, give sampler="{name}" (--sampler {name}).'
    )
