"""A calibration's answer as groups of arrays: three in ArviZ's layout, and a summary."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tmsk_dist.analysis.calibration import verdict
from tmsk_dist.analysis.calibration.conclusion import COMPARED_DRAWS, Conclusion
from tmsk_dist.analysis.calibration.inference import CHAINS, DRAWS
from tmsk_dist.analysis.prior import Prior
from tmsk_dist.checks import Floats
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.inputs.labels import distinct_names
from tmsk_dist.inputs.space import Space
from tmsk_dist.measurements.evidence import Evidence
from tmsk_dist.measurements.matching import Measured
from tmsk_dist.simulators.returned import Axis
from tmsk_dist.variables import Result

LEVEL = 0.9  # of the summary's intervals
SAMPLES = ("chain", "draw")


def groups_of(found: Conclusion, prior: Prior, evidence: Evidence, warnings: Iterable[str]) -> dict[str, Result]:
    """`warnings` are those about the emulator."""
    space, x = prior.space, prior.points(found.z)
    samples: dict[str, Any] = {"chain": np.arange(CHAINS), "draw": np.arange(DRAWS)}
    posterior = Result({"x": ((*SAMPLES, "input"), _by_chain(x))}, samples | {"input": list(space.names)})
    for name, sizes in (("error", found.errors), ("discrepancy", found.discrepancies)):
        if sizes:  # each has a dimension of its own, since ArviZ cannot summarise a gap
            dim = "output" if name == "error" else "series"
            posterior.variables[name] = (*SAMPLES, dim), _by_chain(np.column_stack(list(sizes.values())))
            posterior = posterior._replace(coordinates={**posterior.coordinates, dim: list(sizes)})
    samples["draw"] = samples["draw"][:: found.thinning]
    summary = _summary(found, space, x, [*warnings, *verdict.about_fit(found, evidence)])
    return {"calibration": summary, "posterior": posterior} | _data_groups(found, evidence, samples)


def _by_chain(rows: Floats) -> Floats:
    return rows.reshape(CHAINS, -1, *rows.shape[1:])


def _data_groups(found: Conclusion, evidence: Evidence, samples: dict[str, Any]) -> dict[str, Result]:
    replicated, observed, coordinates = (dict[str, Any]() for _ in range(3))
    axes: list[tuple[Axis, str]] = []
    parts = evidence.by_output(found.replicated)
    names = distinct_names([one.name for one, _ in parts], SAMPLES, "output")
    for name, (one, values) in zip(names, parts, strict=True):
        taken = [*SAMPLES, *names, *coordinates]
        if one.axis is None:
            (dim,) = distinct_names([f"{name}_dim_0"], taken, "axis")  # as ArviZ names it
            replicated[name], observed[name] = (SAMPLES, _by_chain(values[:, 0])), (dim, one.values)
            continue
        dims, (values, measured) = list[str](), _on_their_grid(one, values)
        for own in measured.axis.dims if measured.axis else ():
            dim = next((known for axis, known in axes if axis == own), "")
            dims.append(dim or distinct_names([own.name], [*taken, *dims], name)[0])
            axes.append((own, dims[-1]))
            coordinates[dims[-1]] = own.labels
        replicated[name], observed[name] = ((*SAMPLES, *dims), _by_chain(values)), (dims, measured.values)
    groups = {
        "posterior_predictive": Result(replicated, samples | coordinates, {"has_errors": int(evidence.is_gaussian)})
    }
    return groups | ({"observed_data": Result(observed, coordinates)} if evidence.measured else {})


def _on_their_grid(one: Measured, replicated: Floats) -> tuple[Floats, Measured]:
    """A field's observations over those of its coordinates that have any, with NaN for the gaps."""
    if one.axis is None or not one.is_field:
        return replicated, one
    kept, steps = zip(*map(np.unique_inverse, np.unravel_index(one.below, one.axis.shape)), strict=True)
    axis = Axis.product(
        [dim._replace(coordinates=dim.coordinates[own]) for dim, own in zip(one.axis.dims, kept, strict=True)]
    )
    whole = np.full((len(replicated) + 1, *axis.shape), np.nan)
    whole[:, *steps] = np.vstack([replicated, one.values])
    return whole[:-1], one._replace(axis=axis, values=whole[-1])


def _summary(found: Conclusion, space: Space, x: Floats, warnings: list[str]) -> Result:
    prior_unit = space.rounded(spread_points(space, COMPARED_DRAWS, np.random.default_rng(0)))
    unit = np.clip(space.to_unit(x), 0.0, 1.0)
    sides = verdict.pressed_bounds(space, unit, prior_unit)
    lower, median, upper = np.quantile(x, [0.5 - LEVEL / 2, 0.5, 0.5 + LEVEL / 2], axis=0, method="inverted_cdf")
    figures = {"mean": x.mean(axis=0), "std": x.std(axis=0), "median": median, "lower": lower, "upper": upper}
    figures |= {"prior_std": space.from_unit(prior_unit).std(axis=0), "at_bound": sides.astype(int)}
    figures["is_informed"] = ~verdict.is_uninformed(space, unit, prior_unit) & (space.levels > 1)
    variables: dict[str, Any] = {name: ("input", values) for name, values in figures.items()}
    coordinates, chances = {"input": list(space.names)}, {}
    for j in map(space.names.index, space.choices):
        codes = space.ticks(j, 0)
        for code, label in zip(codes, space.labels(codes, np.full(len(codes), j)), strict=True):
            chances[f"{space.names[j]}={label}"] = np.mean(x[:, j] == code)
    if chances:
        variables["probability"], coordinates["choice"] = ("choice", list(chances.values())), list(chances)
    checks = {"fresh_ratio": found.fresh_ratio, "moved": found.moved, "widening": found.widening}
    attributes = {name: round(float(value), 3) for name, value in checks.items() if np.isfinite(value)}
    warning = " ".join([*warnings, *verdict.about_bounds(space, sides)])
    return Result(variables, coordinates, attributes | {"fresh_runs": found.fresh_runs, "warning": warning})
