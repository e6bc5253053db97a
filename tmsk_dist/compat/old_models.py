"""Turns a model that a release pickled, object by object, into the plain state of `model/pickling.py`.

Attributes and places here are those of the releases, and never follow a rename. They work alike on a `Record` and on a
present class that a pickle has filled. The arrays get the names that stores of format 2 have.
"""

from typing import Any

import numpy as np

Plain = dict[str, Any]


def plain_state(old: Plain) -> Plain:
    findings, runs = old.get("_findings"), old.get("_runs")
    return {
        "version": 1,
        "attributes": {name: old[name] for name in old.keys() - {"_surfaces", "_findings", "_runs", "_has_warned"}},
        "surfaces": [_surface(surface) for surface in old["_surfaces"]],
        "findings": None if findings is None else _findings(*findings),
        "runs": None if runs is None else _runs(*runs),
        "store": None,
    }


def dense_kernel_arrays(kernel: Plain) -> Plain:
    if "table" in kernel:
        return {"kernel": "warped", **{name: kernel[name] for name in ("active", "table", "shares", "variance")}}
    shape = np.concatenate([*kernel["weights"], kernel["reach"], kernel["loading"]])
    return {"kernel": "smooth", "scale": kernel["relevance"], "shape": shape, "variance": kernel["variance"]}


def _surface(surface: Any) -> Plain:
    data = _surface_data(surface)
    return {name: data[name] for name in ("design", "scattered", "y", "noise")} | {"arrays": _arrays(surface)}


def _arrays(surface: Any) -> Plain:
    old = vars(surface)
    if "members" in old:
        arrays = {"kernel": "blend", "weights": old["weights"]}
        for k, member in enumerate(old["members"]):
            arrays |= _prefixed(f"{k}_", _arrays(member) | {"noise": _surface_data(member)["noise"]})
        return arrays
    if "flags" in old:
        return _prefixed("flagged_", _arrays(old["inner"])) | {"kernel": old["family"]}
    if "transform" in old:
        fitted = _surface_data(old["inner"])
        fitted = {"fitted_y": fitted["y"], "fitted_noise": fitted["noise"], "mse_factor": old["factor"]}
        return _arrays(old["inner"]) | _transform(vars(old["transform"])) | fitted
    if "inner" in old:
        return _arrays(old["inner"]) | {"shared_variance": old["variance"]}
    if "trend" not in old:
        return _networks(vars(old["kernel"]))
    kernel = old["kernel"]
    if "basis" in old:  # a Markov kernel, which is public
        arrays = {"kernel": "custom", "given_kernel": kernel}
    else:  # a dense one, which has loaded as its present class
        arrays = {"kernel": kernel.family, "variance": kernel.variance, **kernel.to_arrays()}
    return arrays | _trend(vars(old["trend"])) | ({"inducing": old["inducing"]} if "inducing" in old else {})


def _surface_data(surface: Any) -> Plain:
    return dict(vars(vars(surface)["data"]))


def _trend(trend: Plain) -> Plain:
    if trend["known_mean"] is not None:
        return {"trend": "known", "mean": trend["known_mean"]}
    is_given = callable(trend["form"])
    arrays = {"trend": "+".join(["given" if is_given else trend["form"], *trend["terms"]]), "slope": trend["slopes"]}
    return arrays | ({"given_trend": trend["form"]} if is_given else {})


def _transform(transform: Plain) -> Plain:
    return {
        "transform": transform["name"],
        "bounds": np.array([transform["low"], transform["high"]]),
        "shift": transform["shift"],
        "is_binary": transform["is_binary"],
        **_prefixed("correction_", dict(vars(transform["correction"]))),
    }


def _networks(ensemble: Plain) -> Plain:
    layers = zip(("table", "first", "second", "rest"), zip(*ensemble["networks"], strict=True), strict=True)
    return {
        **{name: np.array(values) for name, values in layers},
        **{name: ensemble[name] for name in ("active", "size", "directions", "disagreement", "variance")},
        **dict(zip(("length", "share"), ensemble["process"], strict=True)),
        "kernel": "network",
        "mean": ensemble["level"],
    }


def _findings(noise: Any, validation: Any, success: Any, curves: Any, aimed: Any, is_of_runs: bool) -> Plain:
    if success is not None:
        usual, surface, region = success
        success = usual, None if surface is None else _surface(surface), region
    parts = "places", "level", "basis", "truncation", "noise", "bounds"
    return {
        "noise": [
            {name: model[name] for name in ("size", "form", "shift")} | _prefixed("by_", vars(model["regression"]))
            for model in map(vars, noise)
        ],
        "validation": list(map(tuple, validation)),
        "success": success,
        "curves": {k: (tuple(curve[0])[:2], dict(zip(parts, curve[1:], strict=True))) for k, curve in curves.items()},
        "aimed": {k: tuple(points) for k, points in aimed.items()},
        "is_of_runs": is_of_runs,
    }


def _runs(experiment: Any, fits: Any) -> Plain:
    points = vars(experiment)
    runs = vars(points["runs"])
    return {
        "points": tuple(points[name] for name in ("grid", "on_grid", "scattered", "held_out", "planned")),
        "outputs": runs["outputs"],
        "columns": {name: column[: runs["_count"]] for name, column in runs["_columns"].items()},
        "axes": {name: tuple(axis)[:2] for name, axis in runs["axes"].items()},
        "checks": [(tuple(fit[3]), None if fit[4] is None else tuple(fit[4]), fit[5]) for fit in fits],
    }


def _prefixed(prefix: str, arrays: Plain) -> Plain:
    return {prefix + name: value for name, value in arrays.items()}
