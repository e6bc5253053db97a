"""Wrote the fixtures of the second release, commit 3840054. They are never made again; a later release copies this.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE:tests python tests/release/record_second_release.py EMPTY_FOLDER

Two thresholds are lowered, so that networks and inducing points come with few runs and the fixtures stay small.
"""

import importlib
import inspect
import json
import os
import pickle
import signal
import sys
import tarfile
import threading
import time
from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import released
from scipy import stats
from tmsk_dist.kriging.surface import Surface

import tmsk_dist as tmsk
from tmsk_dist import report, tables
from tmsk_dist.cluster.local import local_client
from tmsk_dist.store.backend.location import Folder

SIMULATORS = '''
import os
import time

import numpy as np
import pandas as pd
from scipy import stats

TIMES = np.linspace(0.0, 2.0, 6)
COSTS = {"fifo": 0.0, "priority": 1.0, "random": 0.4}


def kinked(a, b, c, rng):
    return 3 * abs(a - b) + max(b + c - 1, 0) * 4 + np.sin(5 * c) + 0.02 * rng.normal()


def curve(rate, start, rng):
    level = start * np.exp(-rate * TIMES) + 0.01 * rng.normal(size=len(TIMES))
    return {"level": pd.Series(level, pd.Index(TIMES, name="time")), "cost": rate + start + 0.05 * rng.normal()}


def choices(load, policy, size, spare, rng):
    return load**2 + COSTS[policy] + 8 / size + 0.5 * spare + 0.05 * rng.normal()


def plane(a, b, c, rng):
    return a + 2 * b - c + a * b + 0.05 * rng.normal()


def failing(a, b, rng):
    if a > 0.7:
        raise ValueError("unstable")
    return np.exp(3 * a + b + 0.1 * rng.normal())


def log_call():
    """While the file `slow` exists, a study is easy to stop within a round."""
    time.sleep(0.2 if os.path.exists("slow") else 0)
    with open("calls.log", "a") as log:
        log.write("call\\n")


def queue(rate, servers, policy, rng, scale):
    log_call()
    return scale * np.log(rate) + 0.3 * servers + COSTS[policy] + 0.05 * rng.normal()


def bowl(a, b, rng):
    log_call()
    return {"cost": (a - 0.3) ** 2 + (b - 0.6) ** 2 + 0.01 * rng.normal(), "wait": a + b + 0.01 * rng.normal()}


# The arguments of `run`, or for the search of `optimize`.
QUEUE = {
    "inputs": {"rate": stats.loguniform(0.1, 10), "servers": range(1, 6), "policy": list(COSTS)},
    "options": {"scale": 2.0},
    "runs": 60,
    "seed": 3,
}
BOWL = {"inputs": {"a": (0, 1), "b": (0, 1)}, "output": "cost", "subject_to": ["wait <= 1.5"], "runs": 80, "seed": 4}
'''
CURVE_STUDY = """store = "curve.zarr"
simulator = { python = "simulators_as_released.py:curve" }
inputs = { names = ["rate", "start"], lower = [0.5, 1.0], upper = [2.0, 3.0] }
budget = { runs = 40 }
predict.sample = { random = 4, noise = true }
sensitivity = { samples = 256, size = 3 }
propagate = { samples = 256 }
"""
UNIT = dict.fromkeys("abc", (0.0, 1.0))


def surfaces_in(model):
    """The classes of surface that a model holds, to show what a fixture covers."""
    success = model._findings and model._findings.success
    left, names = [*model._surfaces, success and success.surface], set()
    for part in left:
        if isinstance(part, Surface):
            names.add(type(part).__name__)
            left += vars(part).values()
        elif isinstance(part, list | tuple):
            left += part
    return sorted(names)


def record_of(model):
    x = model.space.from_unit(np.random.default_rng(1).uniform(0.2, 0.8, (3, len(model.space)))).tolist()
    return {
        "surfaces": surfaces_in(model),
        "inputs": model.space.names,
        "outputs": model.outputs,
        "warnings": np.atleast_1d(model.validation["warning"]).tolist(),
        "x": x,
        "answers": released.answers_of(model, x),
    }


def finished_studies(simulators, client):
    def run(name, simulate, inputs, runs, **more):
        tmsk.run(simulate, client, inputs=inputs, runs=runs, store=f"{name}.zarr", progress=False, **more)

    with mock.patch("tmsk_dist.fitting.selection.FEWEST_FOR_NETWORKS", 30):
        run(
            "blend", simulators.kinked, UNIT, 100, constraints=["a + b + c <= 2.9"], overrides=["budget.replications=1"]
        )
    assert {"Blend", "NetworkSurface"} <= set(surfaces_in(tmsk.open_model("blend.zarr")))
    Path("curve.toml").write_text(CURVE_STUDY)
    tmsk.run("curve.toml", client, progress=False)
    labelled = {"load": (0, 1), "policy": list(simulators.COSTS), "size": [8, 16, 32], "spare": [False, True]}
    run("choices", simulators.choices, labelled, 50)
    run("constraints", simulators.plane, UNIT, 40, constraints=["a + b + c == 1", "a <= 2 * b"])
    shaped = {"a": stats.norm(1, 0.2), "b": stats.lognorm(0.3), "c": stats.beta(2, 2)}
    run("correlated", simulators.plane, shaped, 40, correlation={("a", "b"): 0.5})
    run("failures", simulators.failing, {"a": (0, 1), "b": (0, 1)}, 60)
    run("shared-streams", simulators.plane, UNIT, 40, overrides=["simulator.common_random_numbers=true"])


def stop_early(start, simulate, arguments, store, runs):
    """As Ctrl-C would, once the store has so many runs."""

    def watch():
        while True:
            time.sleep(0.05)
            with suppress(tmsk.TmskError):
                if tmsk.open_study(store).status()["done"] >= runs:
                    return os.kill(os.getpid(), signal.SIGINT)

    Path("slow").touch()
    threading.Thread(target=watch, daemon=True).start()
    with suppress(KeyboardInterrupt):
        start(simulate, store=store, workers=1, progress=False, **arguments)
    assert tmsk.open_study(store).status()["state"] == "unfinished"
    for name in ("slow", "calls.log"):
        Path(name).unlink()


def fitted_models():
    """Those whose names start with "code" hold a function, so they pickle but cannot be saved."""
    rng = np.random.default_rng(0)
    space = tmsk.Space([0.1, 0.0], [10.0, 2.0], ["rate", "share"], log=[True, False])
    design, x = tmsk.sparse_grid(space, level=3), space.from_unit(rng.random((24, 2)))

    def runs_at(x):
        return np.log(x[:, 0]) * (1 + x[:, 1]) + np.sin(2 * x[:, 1]) + 0.05 * rng.normal(size=len(x))

    means, y = runs_at(design.points()), runs_at(x)
    for name, kernel in KERNELS.items():
        yield f"{'code' if name == 'markov' else 'given'}-{name}", tmsk.fit(design, means, 0.01, kernel=kernel)
    yield "code-trend", tmsk.fit(design, means, 0.01, kernel=tmsk.Laplace(), trend=np.square)
    yield "known-mean", tmsk.fit(design, means, 0.0, kernel=tmsk.Laplace(), mean=1.0)
    yield "markov-trend", tmsk.fit(design, means, 0.01, kernel="laplace", trend="linear", extra=(x[:6], y[:6], 0.01))
    yield "two-outputs", tmsk.fit(design, pd.DataFrame({"cost": means, "wait": means**2}), 0.01)
    wide = tmsk.sparse_grid(tmsk.Space.unit(12), n=40, seed=1)
    yield "truncated-grid", tmsk.fit(wide, abs(wide.points() - 0.4).sum(axis=1), 1e-4)
    for family in ("smooth", "warped"):
        yield family, tmsk.fit(x, y, space=space, kernel=family, transform="none")
    with mock.patch("tmsk_dist.kriging.dense_surface.MOST_EXACT", 16):
        yield "inducing", tmsk.fit(x, y, space=space, kernel="smooth")
    yield "network", tmsk.fit(x, y, space=space, kernel="network")
    yield "log", tmsk.fit(x, np.exp(y), space=space, kernel="smooth", transform="log")
    yield "logit", tmsk.fit(x, 1 / (1 + np.exp(-y)), space=space, kernel="warped", transform="logit")
    yield "only-noise", tmsk.fit(x, rng.normal(size=len(x)), space=space)
    table = pd.DataFrame({"rate": x[:, 0], "policy": ["fifo", "priority", "random"] * 8})
    yield "table", tmsk.fit(table, pd.Series(y + np.arange(24) % 3, name="cost"), kernel="smooth")
    days = pd.date_range("2020-01-01", periods=4, name="day")
    yield "dated-curve", tmsk.fit(x, pd.DataFrame(np.outer(y, [1, 2, 3, 4]) + x[:, 1:], columns=days), kernel="smooth")


KERNELS = {
    "anchored-brownian": tmsk.AnchoredBrownian([1.0, 2.0], 3.0),
    "laplace": tmsk.Laplace(2.0, 3.0),
    "brownian-field": tmsk.BrownianField(0.5, [1.0, 2.0], 3.0),
    "brownian-motion": tmsk.BrownianMotion(3.0),
    "brownian-bridge": tmsk.BrownianBridge(3.0),
    "markov": tmsk.MarkovKernel(np.exp, np.cos, 3.0),
    "per-input": tmsk.PerInput([tmsk.Laplace(2.0), tmsk.BrownianMotion(2.0)], 3.0),
}


def other_pickles(models, keep):
    unit = np.random.default_rng(2).random((3, 4))
    answers = {"unit": unit.tolist(), "kernels": {}, "spaces": {}}
    for name, kernel in (KERNELS | {name: models[name].kernel for name in ("smooth", "warped")}).items():
        keep(f"kernels/{name}", kernel)
        answers["kernels"][name] = {"class": type(kernel).__name__, "matrix": kernel(unit[:, :2]).tolist()}
    for name in ("smooth", "choices", "constraints", "correlated"):
        keep(f"spaces/{name}", space := models[name].space)
        answers["spaces"][name] = {
            "names": space.names,
            "x": space.from_unit(unit[:, : len(space)]).tolist(),
            "mean": models[name].propagate(samples=1024)["mean"].item(),
        }
    design = tmsk.sparse_grid(tmsk.Space([0.1, 1], [10, 9], log=[True, False], integer=[False, True]), 12, nodes="wide")
    keep("design", design)
    answers["design"] = design.points().tolist()
    x = pd.DataFrame(np.random.default_rng(3).random((20, 2)), columns=["a", "b"])
    regressor = tmsk.Regressor(noise=1e-4, kernel="smooth").fit(x, np.sin(3 * x["a"]) + x["b"])
    keep("regressor", regressor)
    keep("unfitted-regressor", tmsk.Regressor(0.1, tmsk.Laplace(2.0), "log", tmsk.Space.unit(2)))
    keep("frozen-regressor", regressor.model_.regressor(allow_outside=True))
    answers["regressor"] = np.array(regressor.predict(pd.DataFrame(unit[:, :2], columns=x.columns), True)).tolist()
    return answers


def interface():
    named = {name: getattr(tmsk, name) for name in tmsk.__all__}
    for module in (report, tables):
        named |= {f"{module.__name__.rpartition('.')[2]}.{name}": getattr(module, name) for name in module.__all__}
    errors = {name: kind for name, kind in named.items() if name.endswith("Error")}
    named = {name: value for name, value in named.items() if name not in errors}
    documented = Path(tmsk.__file__).parents[1].joinpath("docs/reference.md").read_text()
    members = {
        f"{name}.{key}": getattr(kind, key)
        for name, kind in named.items()
        if inspect.isclass(kind)
        for key in dir(kind)
        if f"### {name}.{key}\n" in documented
    }
    # Users get instances of these classes from functions, and never call them.
    hidden = ("Design", "Model", "Study", "tables.Table", "tables.read_text", "tables.read_toml")
    return {
        "names": [*tmsk.__all__, *(f"report.{name}" for name in report.__all__)],
        "errors": {name: [base.__name__ for base in kind.__mro__[1:-2]] for name, kind in errors.items()},
        "calls": {
            name: released.parameters_of(value)
            for name, value in (named | members).items()
            if callable(value) and name not in hidden
        },
        "properties": [name for name, value in members.items() if not callable(value)],
        "commands": released.commands(),
        "keys": released.study_file_keys(),
    }


def pack(folder, archive, answers):
    def anonymous(entry):
        entry.uid, entry.gid, entry.uname, entry.gname, entry.mtime = 0, 0, "", "", 0
        return None if entry.name.endswith(("__pycache__", ".lock")) else entry

    (folder / "answers.json").write_text(json.dumps(answers))
    with tarfile.open(archive, "w:xz", preset=9) as packed:
        for path in sorted(folder.iterdir()):
            packed.add(path, path.name, filter=anonymous)


def main(folder):
    stores, pickles = folder / "stores", folder / "pickles"
    stores.mkdir(parents=True, exist_ok=True)

    def keep(name, value):
        (pickles / name).parent.mkdir(parents=True, exist_ok=True)
        (pickles / f"{name}.pickle").write_bytes(pickle.dumps(value))

    (stores / "simulators_as_released.py").write_text(SIMULATORS.lstrip())
    sys.path.append(str(stores))
    simulators = importlib.import_module("simulators_as_released")
    with chdir(stores):
        with local_client(1) as client:
            finished_studies(simulators, client)
        models = {path.stem: tmsk.open_model(path) for path in sorted(Path().glob("[!u]*.zarr"))}  # the finished
        for name, start, simulate, arguments, runs in [
            ("unfinished-function", tmsk.run, simulators.queue, simulators.QUEUE, 25),
            ("unfinished-search", tmsk.optimize, simulators.bowl, simulators.BOWL, 35),
        ]:
            if not Path(f"{name}.zarr").exists():
                stop_early(start, simulate, arguments, f"{name}.zarr", runs)
    stored = {"python": sys.version_info[:2], "studies": {}, "models": {}}
    for path in sorted(stores.glob("*.zarr")):
        study = tmsk.open_study(path)
        status = {key: study.status()[key] for key in ("state", "done", "failed")}
        stored["studies"][path.stem] = {"status": status, "runs": study.runs().to_dict("list")}
    stored["models"] = {f"{name}.zarr": record_of(model) for name, model in models.items()}

    fitted = dict(fitted_models())
    for name, model in fitted.items():
        with suppress(tmsk.InputError):  # a store holds no code
            model.save(stores / f"saved/{name}.zarr")
            stored["models"][f"saved/{name}.zarr"] = record_of(tmsk.open_model(stores / f"saved/{name}.zarr"))
    pickled = {}
    for name, model in (models := models | fitted).items():
        keep(f"models/{name}-fresh", model)
        pickled[name] = record_of(model)
        keep(f"models/{name}-used", model)
    with chdir(stores):
        keep("study", tmsk.Study(Folder(Path("choices.zarr"))))  # by a relative path, so that it opens anywhere
    pack(stores, released.STORES, stored)
    pack(pickles, released.PICKLES, {"models": pickled, **other_pickles(models, keep)})
    lines = [
        f"{json.dumps(part)}: " + json.dumps(entries).replace("]], ", "]],\n  ").replace("}}}, ", "}}},\n  ")
        for part, entries in interface().items()
    ]
    released.INTERFACE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
