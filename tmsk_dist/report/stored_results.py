"""What the report reads of one output, without loading the model. An output is known by its place."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, output_place
from tmsk_dist.inputs.space import Space
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.packing import load_packed
from tmsk_dist.store.status import confirmation_rows

Bounds = tuple[float, float]
UNBOUNDED = -np.inf, np.inf
NEGLIGIBLE_NOISE = 0.01  # of the output's standard deviation


class Checks(NamedTuple):
    """Points that were predicted without their own runs. A curve has its average."""

    simulated: Floats
    predicted: Floats
    variance: Floats  # of their difference
    is_cross_validated: bool


class Noise(NamedTuple):
    """At each point: the mean, and one run's standard deviation as replications show it and as the emulator has it."""

    mean: Floats
    measured: Floats
    modelled: Floats

    @property
    def is_measured(self) -> bool:
        return bool((self.measured > 1e-12 * abs(self.mean)).any())

    @property
    def typical(self) -> float:
        known = self.modelled[np.isfinite(self.modelled)]
        return float(np.median(known)) if len(known) else 0.0

    @property
    def is_absent(self) -> bool:
        return not self.is_measured and self.typical <= NEGLIGIBLE_NOISE * self.mean.std()


def place_of(store: Hierarchy, output: str | None) -> int:
    names = store.attrs.get("outputs", [])
    return output_place(output, names) if names else 0


def run_values(store: Hierarchy) -> Floats:
    """Of the runs that succeeded, with a column for each output."""
    return store.read("runs/value")[store.read("runs/outcome") == 0]


def is_binary(values: Floats) -> bool:
    return np.unique(values[np.isfinite(values)]).tolist() == [0.0, 1.0]


def whole_columns(store: Hierarchy, space: Space) -> dict[str, Floats]:
    """The range of each input that a table has only at whole values, though nothing declared it an integer."""
    if not space.margin or not len(x := store.read("design/scattered_x")):
        return {}
    columns = np.flatnonzero((x == np.rint(x)).all(axis=0) & ~space.is_discrete)
    return {space.names[j]: np.array([x[:, j].min(), x[:, j].max()]) for j in columns}


def bounds_of(store: Hierarchy, k: int) -> Bounds:
    """The range that the emulator keeps this output in."""
    if store.attrs["outputs"][k] in store.attrs.get("curves", {}):
        low, high = load_packed(store, f"model/curve_{k}").get("bounds", UNBOUNDED)
    elif is_binary(run_values(store)[:, k]):
        low, high = 0.0, 1.0
    else:
        low, high = load_packed(store, f"model/surface_{k}").get("bounds", UNBOUNDED)
    return float(low), float(high)


def narrowed(bounds: Bounds, *seen: Floats) -> Bounds:
    """For intervals about these values: they stop at 0 if none is negative, and at 1 if all could be shares.

    That moves no value into an interval or out of one.
    """
    least, most = min(map(np.nanmin, seen)), max(map(np.nanmax, seen))
    low, high = (max(bounds[0], 0.0), min(bounds[1], 1.0) if most <= 1 else bounds[1]) if least >= 0 else bounds
    return min(low, least), max(high, most)


def checks_of(store: Hierarchy, k: int) -> Checks:
    for group in ("cross_validation", "validation"):
        if f"{group}/prediction" in store:
            names = ("sample_mean", "prediction", "mse", "noise")
            values = np.array([store.read(f"{group}/{name}")[:, k] for name in names])
            values = np.delete(values, confirmation_rows(store), axis=1) if group == "validation" else values
            simulated, predicted, mse, noise = values[:, np.isfinite(values).all(axis=0)]
            if len(simulated):
                return Checks(simulated, predicted, mse + noise, group == "cross_validation")
    return Checks(np.empty(0), np.empty(0), np.empty(0), False)


def history_of(store: Hierarchy, k: int) -> Floats:
    """The runs, the RMSE and the baseline's, for each round that made runs and was validated."""
    if "history/rmse" not in store:
        return np.empty((3, 0))
    errors = [store.read(f"history/{name}")[:, k] for name in ("rmse", "constant_rmse")]
    values = np.array([store.read("history/runs"), *errors])
    return values[:, np.isfinite(values).all(axis=0) & (values[0] > 0)]


def noise_of(store: Hierarchy, k: int) -> Noise:
    of_means = store.read("model/noise")[:, k]
    rows = slice(len(of_means))  # the design may have grown since the fit
    mean, variance = (store.read(f"observations/{name}", rows)[:, k] for name in ("sample_mean", "sample_variance"))
    values = np.array([mean, np.sqrt(variance), np.sqrt(of_means * store.read("observations/replications", rows))])
    return Noise(*values[:, np.isfinite(mean)])
