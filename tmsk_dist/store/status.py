"""Where a study stands, read without disturbing a run and without loading compiled code or Dask."""

from contextlib import suppress
from typing import Any

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.errors import StoreError
from tmsk_dist.inputs.kinds import Labelled
from tmsk_dist.observations.runs import Runs
from tmsk_dist.simulators.spec import Outcome
from tmsk_dist.store.backend.location import Location
from tmsk_dist.store.backend.lock import is_locked
from tmsk_dist.store.hierarchy import Hierarchy, decodes
from tmsk_dist.store.record import load_runs

SHOWN_FAILURES = 10
SHOWN_INPUTS = 20
ATTEMPTS = 4
ROUNDING = 1e-6  # of a sum of costs
MEASURES = ("rmse", "constant_rmse", "r2", "coverage", "noise_rmse")
INTERVAL = ("rmse_lower", "rmse_upper")  # which a store before format 3 lacks


def status(root: Location, verify: bool = True) -> dict[str, Any]:
    """Plain values, ready for JSON."""
    for _ in range(ATTEMPTS - 1):
        store = Hierarchy.open(root)
        with suppress(StoreError):
            if not (now := _status(store, verify))["damaged"]:
                return now
        if Hierarchy.open(root).nodes == store.nodes:  # otherwise a commit replaced the chunks as they were read
            break
    return _status(Hierarchy.open(root), verify)


@decodes
def _status(store: Hierarchy, verify: bool) -> dict[str, Any]:
    running = is_locked(store.root)
    # A running study replaces arrays as it goes, and checked them all when it began.
    damaged = [key for chunks in store.damage().values() for key in chunks] if verify and not running else []
    runs = load_runs(store, salvage=bool(damaged), curves=False)
    failed, finished = runs.failed(), bool(store.attrs.get("finished")) and not damaged
    budget = store.attrs["settings"]["budget"]["runs"]
    model = store.group_attrs("model").get("fingerprint")
    sets = [path for path in store.below("predictions") if path.count("/") == 1]
    made_by = {path.split("/")[1]: store.group_attrs(path)["model"] for path in sets}
    no_result = [store.attrs["no_result"]] if finished and "no_result" in store.attrs else []
    return {
        "store": str(store.root),
        "state": "running" if running else "damaged" if damaged else "finished" if finished else "unfinished",
        "budget": budget,
        "done": int((runs["outcome"] == 0).sum()),
        "failed": len(failed),
        "left": 0
        if finished
        else max(0, int(budget - _spent(store, runs) + ROUNDING) - store.attrs.get("carried_runs", 0)),
        "failures": [
            {
                "point": int(runs["point"][row]),
                "replication": int(runs["replication"][row]),
                "outcome": Outcome(runs["outcome"][row]).name.lower().replace("_", " "),
                "message": runs["message"][row],
            }
            for row in failed[:SHOWN_FAILURES]
        ],
        "failure_region": store.group_attrs("model").get("failures", ""),
        "notes": store.group_attrs("model").get("notes", []) + no_result,
        "validation": _validation(store),
        "predictions": [name for name in made_by if made_by[name] == model],
        "outdated_predictions": [name for name in made_by if made_by[name] != model],
        "best": _best(store, model),
        "cuts": _cuts(store),
        "damaged": damaged,
    } | (_calibration(store, model) or _reliability(store, model) or _front(store, model))


def fidelity_levels(store: Hierarchy) -> list[Any]:
    """By depth. A table that was fitted has numbers for them."""
    if "design/depth" not in store:
        return []
    named = store.attrs["identity"].get("simulator.fidelities")
    return list(named or range(1 + int(store.read("design/depth").max())))[::-1]


def run_depths(store: Hierarchy, runs: Runs) -> Ints:
    return store.read("design/depth")[np.maximum(runs["point"], 0)] * (runs["point"] >= 0)


def _spent(store: Hierarchy, runs: Runs) -> float:
    if costs := store.attrs["settings"].get("simulator", {}).get("fidelities"):
        with suppress(StoreError):  # listed as damaged
            return float(np.array(list(costs.values()))[::-1][run_depths(store, runs)] @ runs.counted())
    return runs.spent()


def confirmation_rows(store: Hierarchy) -> list[int]:
    """The rows of `validation` that confirm a best point, and so are no random sample of the inputs."""
    return [-1 - point for point in store.group_attrs("design").get("aimed", ())]


def _cuts(store: Hierarchy) -> dict[str, list[float]]:
    """The range of each input that has a distribution."""
    with suppress(StoreError):  # there is none, or it is listed as damaged
        shaped = np.flatnonzero(store.read("inputs/distribution") != "")[:SHOWN_INPUTS]
        names, lower, upper = (store.read(f"inputs/{name}")[shaped].tolist() for name in ("input", "lower", "upper"))
        return {name: list(bounds) for name, *bounds in zip(names, lower, upper, strict=True)}
    return {}


def _validation(store: Hierarchy) -> dict[str, dict[str, Any]]:
    try:
        outputs, warnings = store.read("validation/output"), store.read("validation/warning")
        names = MEASURES + INTERVAL * ("validation/rmse_lower" in store)
        values = np.array([store.read(f"validation/{name}") for name in names]).T
        points = np.count_nonzero(np.delete(store.read("validation/replications"), confirmation_rows(store)))
        cross_validated = np.zeros(len(outputs), int)
        if "cross_validation" in store:
            cross_validated = np.isfinite(store.read("cross_validation/sample_mean")).sum(axis=0)
    except StoreError:  # not fitted yet, being replaced, or listed as damaged
        return {}
    return {
        output: {
            **dict.fromkeys(INTERVAL),
            **{name: None if np.isnan(value) else float(value) for name, value in zip(names, row, strict=True)},
            "points": int(cross_validated[k] or points),
            "cross_validated": bool(cross_validated[k]),
            "warning": warning,
        }
        for k, (output, row, warning) in enumerate(zip(outputs, values, warnings, strict=True))
    }


def _calibration(store: Hierarchy, model: str | None) -> dict[str, Any]:
    """The posterior of the stored runs, if there is one, with the inputs that the data narrow most."""
    if (attrs := store.group_attrs("calibration")).get("model", "") != model:
        return {}
    with suppress(StoreError):  # being replaced, or listed as damaged
        found = {path.partition("/")[2]: store.read(path) for path in store.below("calibration")}
        shown = np.sort(np.argsort(found["std"] / (found["prior_std"] + 1e-300), kind="stable")[:SHOWN_INPUTS])
        choices, names = store.group_attrs("inputs").get("choices", {}), found["input"].tolist()
        figures = ("mean", "std", "median", "lower", "upper")
        inputs = {names[j]: {name: float(found[name][j]) for name in figures} for j in shown if names[j] not in choices}
        summary = {name: attrs.get(name) for name in ("warning", "fresh_runs", "fresh_ratio", "widening", "moved")}
        summary["choices"] = dict(zip(found.get("choice", ()), map(float, found.get("probability", ())), strict=True))
        summary["uninformed"] = found["input"][~found["is_informed"] & (found["prior_std"] > 0)].tolist()
        for name, dim in (("error", "output"), ("discrepancy", "series")):
            outputs = store.read(f"posterior/{dim}") if f"posterior/{name}" in store else ()
            sizes = np.median(store.read(f"posterior/{name}"), axis=(0, 1)).tolist() if len(outputs) else ()
            summary[name] = dict(zip(outputs, sizes, strict=True))
        return {"calibration": {"inputs": inputs} | summary}
    return {}


def _reliability(store: Hierarchy, model: str | None) -> dict[str, Any]:
    """The event's probability from the stored runs, if there is one, with the inputs that drive it most."""
    if (attrs := store.group_attrs("reliability")).get("model", "") != model:
        return {}
    with suppress(StoreError):  # being replaced, or listed as damaged
        found = {path.partition("/")[2]: store.read(path).tolist() for path in store.below("reliability")}
        shown = np.argsort(np.negative(found["importance"]), kind="stable")[
            : SHOWN_INPUTS * (0 < found["probability"] < 1)
        ]
        labels = found.get("label") or [""] * len(found["x"])
        inputs = {
            found["input"][j]: {"x": labels[j] or found["x"][j], "importance": found["importance"][j]} for j in shown
        }
        summary = {name: found[name] for name in ("probability", "lower", "upper")} | {"inputs": inputs}
        return {"reliability": summary | {name: attrs[name] for name in ("event", "runs_in_event", "warning")}}
    return {}


def _best(store: Hierarchy, model: str | None) -> dict[str, dict[str, Any]]:
    """The best points of the stored model."""
    best, choices = {}, store.group_attrs("inputs").get("choices", {})
    for group in store.below("best"):
        if (attrs := store.group_attrs(group)).get("model", "") != model or isinstance(attrs["of"], list):
            continue
        with suppress(StoreError):  # being replaced, or listed as damaged
            k = store.read(f"{group}/output").tolist().index(attrs["of"])
            values = {
                name: float(store.read(f"{group}/{name}")[k]) if f"{group}/{name}" in store else np.nan
                for name in ("prediction", "mse", "confirmed_mean", "confirmed_error")
            }
            names, x = (store.read(f"{group}/{name}", slice(SHOWN_INPUTS)).tolist() for name in ("input", "x"))
            point = {name: value for name, value in zip(names, x, strict=True) if not np.isnan(value)}
            point |= {name: Labelled(choices[name]).written(point[name]) for name in point.keys() & choices}
            best[group.removeprefix("best/")] = {
                **{key: attrs.get(key, 0) for key in ("goal", "of", "confirmed_runs")},
                "doubt": attrs.get("doubt", ""),
                **{name: None if np.isnan(value) else value for name, value in values.items()},
                "x": point,
                "uncertain": [name for name in names if name not in point],
                "limits": _limits(store, group),
            }
    return best


def _limits(store: Hierarchy, group: str) -> dict[str, dict[str, float | None]]:
    names = ("limit_value", "limit_lower", "limit_upper", "confidence", "confirmed_confidence")
    found = {name.removeprefix("limit_"): store.read(path) for name in names if (path := f"{group}/{name}") in store}
    return {
        text: {name: None if np.isnan(values[k]) else float(values[k]) for name, values in found.items()}
        for k, text in enumerate(store.read(f"{group}/limit").tolist() if found else ())
    }


def _front(store: Hierarchy, model: str | None) -> dict[str, Any]:
    attrs = store.group_attrs(group := "best/front")
    if attrs.get("model", "") != model or not isinstance(attrs["of"], list):  # a [best.front] is one point
        return {}
    with suppress(StoreError):  # being replaced, or listed as damaged
        means = dict(zip(store.read(f"{group}/output").tolist(), store.read(f"{group}/prediction").T, strict=True))
        texts = store.read(f"{group}/limit").tolist() if f"{group}/limit" in store else []
        least = store.read(f"{group}/confidence").min(axis=0).tolist() if texts else []
        ranges = {name: [float(means[name].min()), float(means[name].max())] for name in attrs["of"]}
        summary = {"points": store.shape(f"{group}/x")[0], "ranges": ranges, "doubt": attrs["doubt"]}
        return {"front": summary | {"confidence": dict(zip(texts, least, strict=True))}}
    return {}
