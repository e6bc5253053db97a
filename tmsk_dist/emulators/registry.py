"""Every kind of surface, by the name that `kernel` takes and that stores keep."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from tmsk_dist.checks import suggestion
from tmsk_dist.emulators import guided
from tmsk_dist.emulators.blend import Blend
from tmsk_dist.emulators.common_random_numbers import CommonRandomNumbers
from tmsk_dist.emulators.conditional import Conditional
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp import output_warp, shared_members
from tmsk_dist.emulators.gp.average import Average
from tmsk_dist.emulators.gp.fit import PRESETS, fit_process
from tmsk_dist.emulators.gp.solvers import dense_from_arrays
from tmsk_dist.emulators.gradients import surface as enhanced
from tmsk_dist.emulators.gradients.effects import EffectsSurface
from tmsk_dist.emulators.markov.families import CUSTOM, MARKOV
from tmsk_dist.emulators.markov.fit import fit_markov
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.network.fit import fit_network
from tmsk_dist.emulators.network.surface import NetworkSurface
from tmsk_dist.emulators.one_hot import PREFIX, OneHotSurface
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Arrays, Candidate, Conditions, Surface
from tmsk_dist.emulators.transformed import Transformed
from tmsk_dist.errors import InputError, StoreError


class SurfaceKind(NamedTuple):
    fit: Callable[[Data, ModelSpecification, Conditions], Candidate]
    from_arrays: Callable[[Data, Arrays], Surface]


SURFACES = {
    **{family: SurfaceKind(partial(fit_markov, family), MarkovSurface.from_arrays) for family in MARKOV},
    **{family: SurfaceKind(partial(fit_process, family), dense_from_arrays) for family in PRESETS},
    "network": SurfaceKind(fit_network, NetworkSurface.from_arrays),
}


def surface_from_arrays(data: Data, arrays: Arrays) -> Surface:
    """Any surface again, blended and transformed ones included."""
    if "is_conditional" in arrays:
        return Conditional(surface_from_arrays(data, _without(arrays, "is_conditional")))
    if "shared_variance" in arrays:
        inner = surface_from_arrays(data, _without(arrays, "shared_variance"))
        return CommonRandomNumbers(inner, arrays["shared_variance"])
    if "mse_factor" in arrays:
        return Transformed.from_arrays(_untransformed, data, arrays)
    return _untransformed(data, arrays)


def surfaces_from_arrays(parts: Sequence[tuple[Data, Arrays]]) -> list[Surface]:
    """Those of a model, where some in a row may share a kernel."""
    starts = [k for k, (_, arrays) in enumerate(parts) if arrays["kernel"] != shared_members.FURTHER]
    surfaces: list[Surface] = []
    for first, end in pairwise([*starts, len(parts)]):
        if parts[first][1]["kernel"] == shared_members.FIRST:
            surfaces += shared_members.members_from_arrays(parts[first:end], surfaces)
        else:
            surfaces.append(surface_from_arrays(*parts[first]))
    return surfaces


def _without(arrays: Arrays, key: str) -> Arrays:
    return {name: value for name, value in arrays.items() if name != key}


def _untransformed(data: Data, arrays: Arrays) -> Surface:
    if f"{PREFIX}kernel" in arrays:
        return OneHotSurface.from_arrays(_untransformed, data, arrays)
    if f"{output_warp.PREFIX}kernel" in arrays:
        return output_warp.WarpedOutput.from_arrays(_untransformed, data, arrays)
    if f"{guided.PREFIX}kernel" in arrays:
        return guided.Guided.from_arrays(surface_from_arrays, data, arrays)
    if f"{enhanced.PREFIX}value" in arrays:
        return enhanced.EnhancedSurface.from_arrays(data, arrays)
    if arrays["kernel"] == EffectsSurface.family:
        return EffectsSurface.from_arrays(data, arrays)
    if "weights" in arrays:
        return (Blend if arrays["kernel"] == Blend.family else Average).from_arrays(surface_from_arrays, data, arrays)
    if arrays["kernel"] == CUSTOM and "given_kernel" in arrays:
        return MarkovSurface.from_arrays(data, arrays)
    if arrays["kernel"] not in SURFACES:
        raise StoreError(f"The store has an emulator of the unknown kind {arrays['kernel']!r}; upgrade tmsk-dist.")
    return SURFACES[arrays["kernel"]].from_arrays(data, arrays)


def family_named(name: str) -> str:
    """Takes "brownian-motion", "brownian_motion" and "BrownianMotion" alike."""
    for family in SURFACES:
        if family.replace("-", "") == "".join(filter(str.isalnum, name.lower())):
            return family
    raise InputError(f"Unknown kernel {name!r}; {suggestion(name, SURFACES)}")
