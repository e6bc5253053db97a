"""What stands for the simulator where a calibration's posterior is.

The study's own model spans the prior, so its error can be many times the posterior's spread.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from tmsk_dist.analysis.calibration.emulator import FEWEST, MOST_RUNS, fewest_runs, whitening_of
from tmsk_dist.analysis.prior import Prior
from tmsk_dist.analysis.replicates import REPEATS
from tmsk_dist.checks import Floats, Ints, listed
from tmsk_dist.emulators.fitting.fit import fit_observations
from tmsk_dist.emulators.fitting.preparation import FitSettings
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.propagating import Emulation
from tmsk_dist.model.readout import Readout
from tmsk_dist.observations.observations import Observations
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.record import load_runs
from tmsk_dist.terms import by_caller

REACH = 1.25  # times the farthest draw's distance: runs within it are fitted
FEWEST_DRAWN = 2 * REPEATS  # runs that can stand for the posterior without an emulator
_MADE: WeakKeyDictionary[Hierarchy, Emulation] = WeakKeyDictionary()


def at_posterior(whole: Emulation, posterior: Any, store: Hierarchy | None) -> Emulation:
    """`store` is the model's own, if it has one."""
    space = whole.readout.surfaces[0].space
    own = store.read("posterior/x").reshape(-1, len(space)) if store is not None and "posterior/x" in store else None
    x = own if isinstance(posterior, bool | np.bool_) else _draws_in(posterior, space)
    if x is None:
        remedy = by_caller("calibrate it, or pass a calibration as `posterior`", "add [calibrate] to it, and run it")
        raise InputError(f"This model's study has no posterior; {remedy}.")
    whole = whole._replace(draws=space.checked_unit(x))
    if store is None or own is None or not np.array_equal(x, own):
        return whole
    if store not in _MADE:
        _MADE[store] = _Nearby(whole, store).emulation()
    return _MADE[store]


def _draws_in(posterior: Any, space: Space) -> Floats:
    x: Any = posterior
    x = x if isinstance(x, xr.DataArray | xr.Dataset | xr.DataTree) else getattr(x, "data", None)
    for name in ("posterior", "x"):
        x = x[name] if isinstance(x, xr.Dataset | xr.DataTree) and name in x else x
    if not isinstance(x, xr.DataArray) or "input" not in x.indexes or x.size < REPEATS * len(space):
        raise InputError(
            f"posterior must be True, or what tmsk.calibrate or model.calibrate returned; got {posterior!r:.80}."
        )
    if set(names := x["input"].values.tolist()) != set(space.names):
        raise InputError(f"The posterior is of the inputs {listed(names)}, but the model has {listed(space.names)}.")
    return x.sel(input=list(space.names)).transpose(..., "input").values.reshape(-1, len(space))


class _Nearby:
    def __init__(self, whole: Emulation, store: Hierarchy) -> None:
        self.whole, self.store, self.runs = whole, store, load_runs(store)
        self.prior, self.rows = Prior(whole.readout.surfaces[0].space), self.runs.successes()

    def emulation(self) -> Emulation:
        """Among many inputs no emulator is much better nearby, but the last round has many runs at plain draws."""
        return self.whole._replace(runs=self._last_round()) if self.prior.is_reduced else self._refitted()

    def _last_round(self) -> Floats | None:
        runs, readout = self.runs, self.whole.readout
        first = self.store.read("particles/schedule")[-1] if "particles/schedule" in self.store else -1
        rows = self.rows[(runs["point"][self.rows] >= first) & (runs["replication"][self.rows] >= 0)]
        curves = (runs.curve(runs.outputs[k])[rows] for k in readout.curves)
        values = np.hstack([runs["value"][rows][:, readout.numbers], *curves])
        values = values[~np.isnan(values).any(axis=1)]
        return values if first >= 0 and len(values) >= FEWEST_DRAWN else None

    def _refitted(self) -> Emulation:
        """To the nearest runs, along axes in which the posterior is round."""
        prior, runs, store, whole = self.prior, self.runs, self.store, self.whole
        assert whole.draws is not None
        x = np.vstack([store.read("design/x"), store.read("validation/x")[::-1]])[runs["point"][self.rows]]
        features, around = (prior.features(unit[:, prior.free]) for unit in (prior.space.to_unit(x), whole.draws))
        centre, whitening = whitening_of(around, prior.feature_steps())
        places, draws = ((rows - centre) @ whitening for rows in (features, around))
        distance, reach = (np.linalg.norm(rows, axis=1) for rows in (places, draws))
        count = np.clip((distance <= REACH * reach.max()).sum(), fewest_runs(prior), MOST_RUNS)
        near = np.sort(np.argsort(distance, kind="stable")[:count])
        results = np.isfinite(runs["value"][self.rows[near]]).sum(axis=0)
        if runs.has_large_field or (results < min(FEWEST, len(near))).any():
            return whole
        half = np.maximum(abs(np.vstack([places[near], draws])).max(axis=0), 1.0)
        observations = self._observations(0.5 + places[near] / (2 * half), self.rows[near])
        with threadpool_limits(1):  # as in a study, so that its stored answers are these
            fitted = fit_observations(observations, FitSettings(), quick=True)
        return Emulation(Readout(fitted.surfaces, fitted.findings), fitted.findings, 0.5 + draws / (2 * half))

    def _observations(self, unit: Floats, rows: Ints) -> Observations:
        runs = self.runs
        curves = {name: runs.curve(name)[rows] for name in runs.axes}
        return Observations.of_runs(Space.unit(unit.shape[1]), unit, runs["value"][rows], runs.outputs, curves)[0]
