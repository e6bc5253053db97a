"""The best point of one output's surface, in the user's units."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmsk_dist.analysis.optimum.criteria import Averaged, Criterion, OfSurfaces, failing
from tmsk_dist.analysis.optimum.landscape import Landscape
from tmsk_dist.analysis.optimum.limits import Limit, MeanLimit, confidence, read_limits, unmet
from tmsk_dist.analysis.optimum.minimiser import Minimiser
from tmsk_dist.analysis.optimum.of_model import Mean, Measure, Quantile, criteria_at, lowest_decision
from tmsk_dist.analysis.optimum.of_surface import cost_of, lowest_point
from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.analysis.optimum.winners_curse import supported_point
from tmsk_dist.analysis.prior import Prior
from tmsk_dist.analysis.reliability.limit_state import LimitState
from tmsk_dist.checks import SIGNS, Floats, Ints
from tmsk_dist.emulators.fitting.failures import SURELY_SAFE_SHARE
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.held import from_unit_holding, uncertain_places
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.probability import outputs_of, quantities_of
from tmsk_dist.model.readout import Readout
from tmsk_dist.questions.best import Best, held_inputs
from tmsk_dist.terms import spelt

FAIRLY_SURE = 0.9  # a point is sought at 95%, which the sampling of the emulator's error blurs
MOST_COMPARED, COMPARED_VALUES = 2000, 2e7  # simulated points among which a limited best is sought; and coordinates


class BestPoint(NamedTuple):
    x: Floats  # NaN for an uncertain input
    doubt: str
    limits: dict[str, Any]  # variables over that dimension


def described(best: xr.Dataset, space: Space, found: BestPoint) -> xr.Dataset:
    """The predictions at the best point, with the point itself and its limits."""
    x, limits = found.x, found.limits
    texts = np.array(space.labels(np.where(np.isnan(x), space.lower, x), np.arange(len(x))), object)
    labels = {"label": ("input", np.where(np.isnan(x), "", texts))} if space.choices else {}
    of_curves = [dim for dim in ("x", "input", "label", *limits) if dim in best.dims]
    best = best.rename({dim: f"{dim}_axis" for dim in of_curves})
    best = best.assign({name: ("limit", values) for name, values in limits.items()})
    return best.assign(x=("input", x)).assign_coords({"input": list(space.names), **labels})


def averaged(propagate: Callable[..., xr.Dataset], space: Space, x: Floats, seed: int) -> xr.Dataset:
    """The prediction and its MSE, of the mean over the inputs that are NaN."""
    written = space.written(np.where(np.isnan(x), space.lower, x))
    means = propagate([0.5], seed=seed, at={space.names[j]: written[j] for j in np.flatnonzero(~np.isnan(x))})
    prefixes = [str(name).removesuffix("mean_error") for name in means if str(name).endswith("mean_error")]
    figures = {f"{prefix}prediction": means[f"{prefix}mean"] for prefix in prefixes}
    return xr.Dataset(figures | {f"{prefix}mse": means[f"{prefix}mean_error"] ** 2 for prefix in prefixes})


class Decision:
    """One question to a model, about its output `k`."""

    def __init__(
        self, readout: Readout, findings: Findings | None, names: Sequence[Any] | None, k: int, asked: Best, seed: int
    ) -> None:
        self.readout, self.findings, self.k, self.asked = readout, findings, k, asked
        self.surface, self.rng = readout.surfaces[k], np.random.default_rng(seed)
        self.space, self.outputs = self.surface.space, outputs_of(readout, names)
        self.held, self.sign = held_inputs(self.space, asked.goal, asked.fixed, asked.among), SIGNS[asked.goal]
        self.uncertain: Ints = uncertain_places(self.space, asked.uncertain, self.held, spelt("uncertain"))
        self.whole = TrustRegion.whole(self.space, self.held, self.uncertain)
        self.success = findings and findings.success
        self.limits = read_limits(asked.subject_to, self.outputs, self.space)
        self.measures = [
            Mean(cost_of(self.surface, self.sign), self.uncertain, self.rng),
            *map(self._measure, self.limits),
        ]

    def best(self) -> BestPoint:
        safe, is_plain = failing(self.success, SURELY_SAFE_SHARE), not (self.limits or len(self.uncertain))
        unit, doubt = self._best_simulated(is_plain), ""
        if self.asked.among != "design":
            if is_plain:
                end = lowest_point(self.surface, [self.measures[0].inner, *safe], self.whole, unit, self.rng)
            else:
                end = lowest_decision(self.surface, self.measures, safe, self.whole, unit, self.rng)
            unit, doubt = self._supported(unit, end, safe)
        x = from_unit_holding(self.space, unit, self.held)
        x[self.uncertain], limits = np.nan, self._judged(unit)
        if limits and (is_unlikely := limits["confidence"] < 0.5).any():
            doubt = unmet([limit.text for limit, one in zip(self.limits, is_unlikely, strict=True) if one], "add runs")
        elif limits and (least := limits["confidence"].min()) < FAIRLY_SURE:
            limit = self.limits[int(limits["confidence"].argmin())].text
            doubt += f" The emulator is only {least:.0%} sure that {limit} holds at this point; add runs, or check it."
        return BestPoint(x, doubt.strip(), limits)

    def _measure(self, limit: Limit) -> Measure:
        if isinstance(limit, MeanLimit):
            parts = [(limit.weights[k], self.readout.surfaces[k]) for k in np.flatnonzero(limit.weights).tolist()]
            return Mean(OfSurfaces(parts, limit.most), self.uncertain, self.rng)
        terms = quantities_of(limit.event, self.readout, self.findings, self.outputs, self.findings is not None)
        return Quantile(
            limit, LimitState(Prior(self.space), limit.event, terms, None), self.whole, self.uncertain, self.rng
        )

    def _best_simulated(self, is_plain: bool) -> Floats:
        data, space, whole = self.surface.data, self.space, self.whole
        usable = data.observed.copy()
        if (constraints := space.constraints) is not None:  # earlier runs may break them
            unit = data.coordinates(np.arange(len(usable)), constraints.inputs)
            usable &= constraints.hold_for(space.from_unit(unit, constraints.inputs))
            if self.asked.among == "design" and not usable.any():
                raise InputError(f'No simulated point meets the constraints; set {spelt("among")} to "box".')
        order = np.argsort(np.where(usable, self.sign * self.surface.at_data(), np.inf), kind="stable")
        if is_plain:
            return data.unit_points(order[:1])[0]
        count = int(min(usable.sum(), MOST_COMPARED, COMPARED_VALUES / len(space)))
        pool = data.unit_points(order[np.linspace(0, usable.sum() - 1, count).astype(int)])
        pool = np.where(whole.free, pool, whole.centre)
        pool, point = pool[space.allows(pool)], whole.centre
        for _ in range(2 * bool(len(pool))):  # the second time, with the margins of the first's choice
            point = Minimiser(Landscape(criteria_at(self.measures, whole.moved(point, whole.radius))), whole, pool).best
        return point

    def _supported(self, start: Floats, end: Floats, safe: list[Criterion]) -> tuple[Floats, str]:
        findings = self.findings
        if self.asked.among != "box" or not (
            findings and findings.is_of_runs and np.isfinite(findings.validation[self.k].rmse)
        ):
            return end, ""
        cost, *limits = criteria_at(self.measures, self.whole.moved(end, abs(end - start) + 1e-9))
        assert isinstance(cost, Averaged)
        confirmation = None if len(self.uncertain) else findings.confirmation.get(self.k)
        return supported_point(
            self.surface, self.sign, start, end, self.whole.free, confirmation, cost, [*limits, *safe]
        )

    def _judged(self, unit: Floats) -> dict[str, Any]:
        values, sure = [], []
        for limit, measure in zip(self.limits, self.measures[1:], strict=True):
            excess = measure.at(unit)
            sure.append(float(confidence(excess + measure.errors(unit))))
            if isinstance(limit, MeanLimit):
                values.append(limit.sign * (excess + limit.most))
            elif isinstance(measure, Quantile):
                values.append(measure.chance(unit))
        texts = [limit.text for limit in self.limits]
        return {"limit": texts, "limit_value": np.array(values), "confidence": np.array(sure)} if texts else {}
