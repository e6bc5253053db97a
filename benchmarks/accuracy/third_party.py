"""The problems whose simulators other people wrote."""

from dataclasses import replace

from benchmarks.accuracy.problem import from_simulator, lazily
from benchmarks.accuracy.simulators import activity_network
from benchmarks.accuracy.simulators.combustion import IgnitionDelay
from benchmarks.accuracy.simulators.power import DispatchCost, LineLosses
from benchmarks.accuracy.simulators.simopt_library import Objective, Revenue, StaysClean
from benchmarks.accuracy.simulators.water import LowPressure

QUICK = (200, 2000, 20_000)
MANY_INPUTS = (500, 2000, 20_000)
NOISY = (150, 500, 5000)
SLOW = (150, 500, 1500)
PIPE_SHARES = (0.5, 1.2)
# Fewer than for a deterministic simulator, since each takes hundreds of runs.
NOISY_TEST_POINTS = 200

DEVELOPMENT = [
    from_simulator(
        "ambulance", lazily(Objective, "AMBULANCE-1"), [(0, 20)] * 4, NOISY, "simopt", NOISY_TEST_POINTS, 250
    ),
    # Its customers buy while any stock is left, so its output shows no noise: one run gives a test mean.
    from_simulator("newsvendor", lazily(Objective, "DYNAMNEWS-1"), [(0, 10)] * 10, NOISY, "simopt"),
    replace(
        from_simulator("activity_network", lazily(Objective, "SAN-1"), [(0.01, 10)] * 13, NOISY, "simopt"),
        test_runs=activity_network.objectives,
    ),
    from_simulator("dispatch", lazily(DispatchCost), [(0.5, 1.5)] * 99, QUICK, "pypower"),
    from_simulator("water_pressure", lazily(LowPressure, "Net3", 10), [PIPE_SHARES] * 117, MANY_INPUTS, "wntr"),
    from_simulator("ignition", lazily(IgnitionDelay), [(-1, 1)] * 325, SLOW, "cantera", test_points=300),
    from_simulator("town_pressure", lazily(LowPressure, "ky4", 100), [PIPE_SHARES] * 1156, MANY_INPUTS, "wntr"),
]

# Kept out of development, to check that the defaults were not fitted to the others.
HELD_BACK = [
    from_simulator(
        "revenue", lazily(Revenue), [(60, 300), (30, 60), (0, 30)], NOISY, "simopt", NOISY_TEST_POINTS, 4000
    ),
    from_simulator("contamination", lazily(StaysClean), [(0.5, 1)] * 5, NOISY, "simopt", NOISY_TEST_POINTS, 1000),
    from_simulator("line_losses", lazily(LineLosses), [(0.5, 1.5)] * 42, QUICK, "pypower"),
]
