"""Random problems that mix every kind of input and output, each made from a seed."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import tmsk_dist as tmsk

LABELS = [["fifo", "lifo", "random"], [1, 2, 3, None], ["auto", 0, 1], ["2", "0", "1"], [False, True], [0.5, 2, 8]]
# Each input's description, and a distribution that is the same.
NUMERIC = [
    ((-3.0, 5.0), stats.uniform(-3, 8)),
    (range(2, 9), stats.randint(2, 9)),
    (range(0, 101, 20), stats.rv_discrete(values=(range(0, 101, 20), [1 / 6] * 6))),
    (stats.norm(10, 2),) * 2,
    (stats.lognorm(0.3, scale=4),) * 2,
    (stats.triang(0.3, 1, 2),) * 2,
]
OUTPUTS = ("one", "several", "curve")
TIME = np.linspace(0.5, 2.0, 4)


@dataclass(frozen=True)
class Case:
    """The simulator is a sum of single inputs' effects, linear in each number."""

    inputs: dict
    effects: dict  # a slope, or a value for each label
    distributions: dict
    output: str
    x: pd.DataFrame
    new: pd.DataFrame

    def total(self, x):
        columns = [
            [effect[label] for label in x[name]] if isinstance(effect, dict) else effect * x[name].to_numpy(float)
            for name, effect in self.effects.items()
        ]
        return np.sum(columns, axis=0)

    def y(self, x=None):
        x = self.x if x is None else x
        total = self.total(x)
        if self.output == "curve":
            return xr.DataArray(np.outer(total, TIME), {"run": x.index, "time": TIME})
        return (
            pd.Series(total, x.index) if self.output == "one" else pd.DataFrame({"up": total, "down": -total}, x.index)
        )

    def variances(self):
        return np.array(
            [
                np.var(list(effect.values()))
                if isinstance(effect, dict)
                else effect**2 * self.distributions[name].var()
                for name, effect in self.effects.items()
            ]
        )

    def draws(self, count, rng):
        def column(name, kind):
            if name in self.distributions:
                return self.distributions[name].ppf((rng.permutation(count) + rng.uniform(0.01, 0.99, count)) / count)
            return pd.Series([kind[k % len(kind)] for k in rng.permutation(count)], dtype=object)

        return pd.DataFrame({name: column(name, kind) for name, kind in self.inputs.items()})


@cache
def case_of(seed):
    rng = np.random.default_rng(seed)
    inputs, effects, distributions = {}, {}, {}
    for name, k in zip(("rate", "Größe", "n 2"), (seed + np.array([0, 2, 3])) % len(NUMERIC), strict=True):
        inputs[name], distributions[name] = NUMERIC[k]
        effects[name] = rng.uniform(0.5, 2) * rng.choice([-1, 1]) / distributions[name].std()
    inputs["mode"] = labels = LABELS[seed % len(LABELS)]
    effects["mode"] = dict(zip(labels, rng.permutation(len(labels)) * 1.5, strict=True))
    case = Case(inputs, effects, distributions, OUTPUTS[seed % len(OUTPUTS)], None, None)
    return replace(case, x=case.draws(48, rng), new=case.draws(12, rng))


@cache
def model_of(seed):
    case = case_of(seed)
    return tmsk.fit(case.x, case.y(), space=case.inputs)


def first(answer):
    """Of the output, or the curve's value, that is the simulator's total."""
    return answer.sel({dim: label for dim, label in (("output", "up"), ("time", 1.0)) if dim in answer.dims})


def predicted(model, x):
    return first(model.predict(x)["prediction"]).values
