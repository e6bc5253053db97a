"""Methane's ignition, solved by Cantera with the mechanism GRI-Mech 3.0."""

import numpy as np

from benchmarks.harness.trials import Array

STOICHIOMETRIC_MIXTURE = {"CH4": 1.0, "O2": 2.0, "N2": 7.52}
START_KELVIN, IGNITED_KELVIN = 1400.0, 1800.0


class IgnitionDelay:
    """The log of the seconds to ignite at one atmosphere; x is the base-2 log of a factor on each reaction's rate."""

    def __init__(self) -> None:
        import cantera

        self.gas = cantera.Solution("gri30.yaml")

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        import cantera

        for reaction, factor in enumerate(np.exp2(x).tolist()):
            self.gas.set_multiplier(factor, reaction)
        self.gas.TPX = START_KELVIN, cantera.one_atm, STOICHIOMETRIC_MIXTURE
        reactor = cantera.IdealGasConstPressureReactor(self.gas, clone=False)
        integrator = cantera.ReactorNet([reactor])
        integrator.rtol, integrator.atol = 1e-6, 1e-12
        seconds, kelvin = [0.0], [START_KELVIN]
        while kelvin[-1] < IGNITED_KELVIN:
            seconds.append(integrator.step())
            kelvin.append(reactor.T)
        return float(np.log(np.interp(IGNITED_KELVIN, kelvin[-2:], seconds[-2:])))
