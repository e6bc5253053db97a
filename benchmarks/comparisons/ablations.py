"""What each part of the default is worth: the same fits or studies, with that part turned off."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import tmsk_dist as tmsk
from benchmarks.comparisons import accuracy
from benchmarks.harness.product import product
from benchmarks.harness.tables import markdown, root_mean_square
from benchmarks.harness.trials import PRODUCT, Benchmark, Case, Method
from benchmarks.problems.to_predict import FORMULAS, SIMULATORS, SMALL_SIMULATORS
from tmsk_dist.emulators.gp import fit, posterior, terms
from tmsk_dist.emulators.surface import Candidate

FEW_RUNS = [one for one in SMALL_SIMULATORS if not one.held_back]
HEAVY_NOISE = [replace(one, budgets=(400,)) for one in FORMULAS if one.name in ("schwefel_20_high", "griewank_20_low")]
MANY_RUNS = [replace(one, budgets=(2000,)) for one in SIMULATORS if one.name in ("dispatch", "water_pressure")]
GROUPS = {"Few runs": FEW_RUNS, "Heavy noise": HEAVY_NOISE, "Many runs": MANY_RUNS, "Studies": FEW_RUNS}
NEGLIGIBLE = -30.0  # the logarithm of a size that takes a term out of the covariance


class Ablation(NamedTuple):
    part: str
    replacements: Mapping[str, Any]  # by their names within tmsk_dist
    groups: Sequence[str] = ("Few runs",)


def _without_effects(terms_of: Callable[..., dict[str, terms.Scaled]] = fit.terms_of) -> Callable[..., Any]:
    def fewer(*arguments: Any) -> dict[str, terms.Scaled]:
        made = terms_of(*arguments)
        return made | {
            name: terms.Scaled(NEGLIGIBLE, 0.0, made[name].right) for name in {"additive", "shared"} & {*made}
        }

    return fewer


ABLATIONS = {
    "committee": Ablation(
        "The committee, for one mode of all points",
        {"emulators.gp.fit.unseen": lambda data, quick: np.zeros((1, len(data.scattered)), bool)},
    ),
    "effects": Ablation("The additive and shared effects", {"emulators.gp.fit.terms_of": _without_effects()}),
    "input_warps": Ablation(
        "The inputs' warps",
        {"emulators.gp.terms.OWN_BENDS": 0 * terms.OWN_BENDS, "emulators.gp.terms.SHARED_BENDS": 0 * terms.OWN_BENDS},
    ),
    "weighted_sum": Ablation("The weighted sum of the inputs", {"emulators.gp.terms.LOADING_CENTRE": NEGLIGIBLE}),
    "output_warp": Ablation("The output's warp", {"emulators.gp.output_warp.BEND_SPREAD": 0.0}),
    "transform": Ablation("The transform", {"emulators.fitting.preparation.rival_transform": lambda *_: None}),
    "pooled_mode": Ablation(
        "The mode with all inputs alike",
        {"emulators.gp.fit.pooled_or_free": lambda *search: posterior.mode(*search[:-1])},
        ("Few runs", "Heavy noise"),
    ),
    "calibration": Ablation("The MSE's calibration", {"emulators.fitting.outputs.likeliest_factor": lambda *_: 1.0}),
    "variance_reduction": Ablation(
        "Integrated variance reduction, for random points",
        {"strategies.accuracy.scattering.MOST_PICKED": 0},
        ("Studies",),
    ),
    "warm_start": Ablation(
        "The start from the last round's mode",
        {"emulators.gp.fit.Candidate": lambda *fields: replace(Candidate(*fields), parameters=None)},
        ("Studies",),
    ),
    "networks": Ablation(
        "The networks",
        {f"emulators.fitting.selection.FEWEST_FOR_{kind}": np.inf for kind in ("NETWORKS", "QUICK_NETWORKS")},
        ("Many runs",),
    ),
}


def fit_to_hypercube(case: Case) -> accuracy.Prediction:
    """The same runs for every ablation, which a study's own choices would not be."""
    problem = case.problem
    x, y = problem.hypercube_sample(case.budget, case.seed)
    start = time.process_time()
    model = tmsk.fit(x, y, space=tmsk.Space.unit(problem.dimension))
    figures = {"seconds": round(time.process_time() - start, 2)}
    answer = model.predict(problem.to_unit(problem.test_set()[0]))
    return accuracy.Prediction(answer["prediction"].values, answer["mse"].values, figures)


def without(ablation: Ablation) -> Method:
    """A benchmark's cluster lives in this process, so its tasks see the replacements too."""
    is_study = "Studies" in ablation.groups

    def run(case: Case) -> accuracy.Prediction:
        with ExitStack() as stack:
            for name, value in ablation.replacements.items():
                stack.enter_context(mock.patch(f"tmsk_dist.{name}", value))
            return accuracy.default_study(case) if is_study else fit_to_hypercube(case)

    def takes(case: Case) -> bool:
        if (case.problem in MANY_RUNS and case.seed) or (is_study and case.budget > case.problem.budgets[0]):
            return False
        return any(case.problem in GROUPS[group] for group in ablation.groups)

    return product(run, takes=takes)


def tables(rows: pd.DataFrame, problems: Sequence[Any]) -> dict[str, str]:
    lines = []
    for method, ablation in ABLATIONS.items():
        for group in ablation.groups:
            ours = rows[rows.problem.isin([one.name for one in GROUPS[group]])]
            whole = ours[ours.method == (PRODUCT if group == "Studies" else "fit")]
            pairs = ours[ours.method == method].merge(whole, on=[*accuracy.KEYS, "seed"], suffixes=("", "_whole"))
            if pairs.empty:
                continue
            cases = pairs.groupby(accuracy.KEYS)
            error = cases.rmse.agg(root_mean_square) / cases.rmse_whole.agg(root_mean_square)
            lines.append(
                [
                    *(ablation.part, group, f"{np.exp(np.log(error).mean()):.2f}"),
                    f"{error.min():.2f} to {error.max():.2f}",
                    f"{pairs.coverage.mean():.0%} ({pairs.coverage_whole.mean():.0%})",
                    f"{pairs.seconds.sum() / pairs.seconds_whole.sum():.2f}",
                ]
            )
    return {"Parts": markdown(["Without", "Cases", "Error", "Its range", "Coverage", "Time"], lines)}


WHOLE = {PRODUCT: Ablation("", {}, ["Studies"]), "fit": Ablation("", {}, ["Few runs", "Heavy noise", "Many runs"])}
METHODS = {name: without(ablation) for name, ablation in (WHOLE | ABLATIONS).items()}
BENCHMARK = Benchmark([*FEW_RUNS, *HEAVY_NOISE, *MANY_RUNS], METHODS, tables, accuracy.score)
