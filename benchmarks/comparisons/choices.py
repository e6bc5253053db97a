"""The cantilever beam with twelve cross-sections of Saves and others (2022), as SMT's MixedCantileverBeam has it."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import by_method
from benchmarks.harness.trials import PRODUCT, Benchmark, Case, Method, Problem

INERTIA = np.array([0.0833, 0.139, 0.380, 0.0796, 0.133, 0.363, 0.0859, 0.136, 0.360, 0.0922, 0.138, 0.369])
LOAD, MODULUS = 50e3, 200e9
INPUTS = {"section": list("ABCDEFGHIJKL"), "length": (10.0, 20.0), "area": (1.0, 2.0)}


def deflection(x: np.ndarray) -> np.ndarray:
    section, length, area = x.T
    return LOAD * length**3 / (3 * MODULUS * area**2 * INERTIA[section.astype(int)])


def simulate(section: str, length: float, area: float) -> float:
    return deflection(np.array([[INPUTS["section"].index(section), length, area]]))[0]


def _lattice() -> np.ndarray:
    axes = [np.arange(len(INERTIA)), np.linspace(*INPUTS["length"], 30), np.linspace(*INPUTS["area"], 30)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def _error(prediction: np.ndarray) -> dict[str, float]:
    truth = deflection(_lattice())
    return {"surface": np.sqrt(np.mean((prediction - truth) ** 2)) / truth.std()}


def default_study(case: Case) -> dict[str, float]:
    with studied(case) as (study, _):
        return _error(study.model.predict(_lattice(), mse=False)["prediction"].values)


def smt(case: Case, kernel: str, log: bool = False) -> dict[str, float]:
    """With `log`, it is given the transform that tmsk-dist has to find by itself."""
    from smt.applications.mixed_integer import MixedIntegerKrigingModel, MixedIntegerSamplingMethod
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.sampling_methods import LHS
    from smt.surrogate_models import KRG, MixIntKernelType

    space = DesignSpace(
        [CategoricalVariable(INPUTS["section"]), FloatVariable(*INPUTS["length"]), FloatVariable(*INPUTS["area"])]
    )
    x = MixedIntegerSamplingMethod(LHS, space, criterion="ese", seed=case.seed)(case.budget)
    model = MixedIntegerKrigingModel(
        KRG(design_space=space, categorical_kernel=MixIntKernelType[kernel], hyper_opt="Cobyla", print_global=False)
    )
    model.set_training_values(x, np.log(deflection(x)) if log else deflection(x))
    model.train()
    prediction = model.predict_values(_lattice()).ravel()
    return _error(np.exp(prediction) if log else prediction)


def tables(rows: pd.DataFrame, problems: Sequence[Problem]) -> dict[str, str]:
    headings = PRODUCT, "SMT, Gower", "SMT, continuous relaxation", "Gower, in logarithms", "Relaxation, in logarithms"
    return {"Errors": by_method(rows, {"surface": "The prediction"}, dict(zip(METHODS, headings, strict=True)))}


METHODS = {
    PRODUCT: product(default_study),
    "smt_gower": Method(partial(smt, kernel="GOWER"), "smt"),
    "smt_relaxed": Method(partial(smt, kernel="CONT_RELAX"), "smt"),
    "smt_gower_log": Method(partial(smt, kernel="GOWER", log=True), "smt"),
    "smt_relaxed_log": Method(partial(smt, kernel="CONT_RELAX", log=True), "smt"),
}
BENCHMARK = Benchmark([Problem("cantilever", simulate, INPUTS, (48, 96))], METHODS, tables, seeds=(3,))
