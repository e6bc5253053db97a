"""The rainfall-runoff model HYMOD, on the catchment that comes with SPOTPY."""

import numpy as np

from benchmarks.harness.trials import Array

BOUNDS = [
    (1, 500),  # the soil's greatest storage, in mm
    (0.1, 2),  # how much the storage varies over the catchment
    (0.1, 0.99),  # the share of runoff that flows quickly
    (0.001, 0.1),  # the share of the slow reservoir that leaves each day
    (0.1, 0.99),  # the same for the quick ones
]


class DischargeError:
    """The RMSE of four years of daily discharge, against the gauge's record."""

    def __init__(self) -> None:
        from spotpy.examples import spot_setup_hymod_python

        self.catchment = spot_setup_hymod_python.spot_setup()

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        from spotpy.objectivefunctions import rmse

        return float(rmse(self.catchment.evaluation(), self.catchment.simulation(x.tolist())))


class Discharge(DischargeError):
    """Each of the 1,461 days'."""

    def __call__(self, x: Array, rng: np.random.Generator) -> Array:
        return np.array(self.catchment.simulation(x.tolist()))


class FloodAndDroughtErrors(Discharge):
    """The RMSE of the discharge, which floods decide, and that of its logarithm, which dry spells do."""

    def __call__(self, x: Array, rng: np.random.Generator) -> Array:
        both = np.array([super().__call__(x, rng), self.catchment.evaluation()])
        logs = np.log(both + both[1].mean() / 100)  # the customary offset, for days without flow
        return np.sqrt(np.mean([(both[0] - both[1]) ** 2, (logs[0] - logs[1]) ** 2], axis=1))
