"""Tables of runs that others published. They are not kept here; benchmarks/README.md says where they are from."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.harness.trials import Array, Problem

FOLDER_VARIABLE = "TMSK_BENCHMARK_TABLES"


class Split(NamedTuple):
    x: Array
    y: Array
    targets: Array  # the inputs of the other rows
    truth: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class PublishedRuns(Problem):
    output: str

    @cached_property
    def runs(self) -> tuple[Array, Array]:
        """The inputs on the unit cube, and the output over its deviation. It keeps its sign, so a log still suits."""
        path = Path(os.environ[FOLDER_VARIABLE]) / f"{self.name}.csv"
        table = pd.read_csv(path)
        x = table.filter(regex="^x_").to_numpy(float)
        if x.shape[1] != self.dimension or self.output not in table:
            raise ValueError(f"{path} needs {self.dimension} columns that start with x_, and the column {self.output}.")
        y = table[self.output].to_numpy(float)
        return (x - x.min(axis=0)) / np.ptp(x, axis=0), y / y.std()

    def deviation(self) -> float:
        """Known without the file, so that the kept rows can be shown anywhere."""
        return 1.0

    def split(self, budget: int, seed: int) -> Split:
        x, y = self.runs
        if budget >= len(y):
            raise ValueError(f"{self.name} has {len(y)} rows, so a budget of {budget} leaves none to score on.")
        fitted, others = np.split(self.generator(budget, seed).permutation(len(y)), [budget])
        return Split(x[fitted], y[fitted], x[others], y[others])


def published(name: str, inputs: int, output: str, budgets: tuple[int, ...]) -> PublishedRuns:
    return PublishedRuns(name, None, [(0, 1)] * inputs, budgets, output=output, requires=f"${FOLDER_VARIABLE}")


# The output is a table's first, or the place where its curve or field varies most.
# Where 20 rows for each input would leave too few to score on, there are fewer.
TABLES = [
    published("transonic_airfoil", 1, "y_322", (8, 20)),
    published("reaction_diffusion", 2, "y_2319", (16, 30)),
    published("copper_flyer", 12, "y_0.944", (96, 240)),
    published("heart_cell", 27, "y_Tpeak_v", (216, 540)),
    published("genie_climate", 33, "y_SAT", (264, 660)),
    published("heart_four_chamber", 45, "y_EDV_lv", (300,)),
]
