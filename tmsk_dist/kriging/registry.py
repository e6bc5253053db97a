"""Every kind of surface, by the name that `kernel` takes and that stores keep."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.kriging.choices import Choices
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.smooth.smooth_fit import fit_smooth
from tmsk_dist.kriging.smooth.smooth_surface import SmoothSurface
from tmsk_dist.kriging.surface import Arrays, Candidate, Conditions, Surface
from tmsk_dist.kriging.tensor_markov.families import MARKOV
from tmsk_dist.kriging.tensor_markov.markov_fit import fit_markov
from tmsk_dist.kriging.tensor_markov.markov_surface import MarkovSurface


class SurfaceKind(NamedTuple):
    fit: Callable[[Data, Choices, Conditions], Candidate]
    from_arrays: Callable[[Data, Arrays], Surface]


SURFACES = {
    **{family: SurfaceKind(partial(fit_markov, family), MarkovSurface.from_arrays) for family in MARKOV},
    SmoothSurface.family: SurfaceKind(fit_smooth, SmoothSurface.from_arrays),
}


def family_named(name: str) -> str:
    """Takes "brownian-motion", "brownian_motion" and "BrownianMotion" alike."""
    for family in SURFACES:
        if family.replace("-", "") == "".join(filter(str.isalnum, name.lower())):
            return family
    raise InputError(f"Unknown kernel {name!r}; {suggestion(name, SURFACES)}")
