"""The problems whose mean is to be predicted. Budgets count simulator runs."""

from dataclasses import replace

import numpy as np

from benchmarks.problems import formulas
from benchmarks.problems.prediction import PredictionProblem, from_formula, from_simulator
from benchmarks.problems.simulators import activity_network, clinic, frame, lazily, renewables, runoff, seabed
from benchmarks.problems.simulators.combustion import IgnitionDelay
from benchmarks.problems.simulators.power import DispatchCost, LineLosses
from benchmarks.problems.simulators.simopt_library import LongestPath, Objective, Revenue, StaysClean
from benchmarks.problems.simulators.water import LowPressure
from tmsk_dist.simulators.functions import Griewank, NoisyFunction, Schwefel
from tmsk_dist.simulators.production_line import ProductionLine

QUICK = (200, 2000, 20_000)
MANY_INPUTS = (500, 2000, 20_000)
NOISY = (150, 500, 5000)
SLOW = (150, 500, 1500)
FEW_RUNS_PER_INPUT = (8, 20)
PIPE_SHARES = (0.5, 1.2)
# Fewer than for a deterministic simulator, since each takes hundreds of runs.
NOISY_TEST_POINTS = 200
NOISY_BUDGETS = {20: (1000, 5000), 50: (2500, 10_000), 100: (2500, 10_000)}
NOISE_LEVELS = {"low": 0.1, "high": 10.0}
# Leaves a standard error under 2% of the surface's standard deviation.
PRODUCTION_LINE_REPLICATIONS = 400


def noisy_function(kind: type[NoisyFunction], half_width: float, dimension: int, noise: str) -> PredictionProblem:
    function, name = kind(NOISE_LEVELS[noise]), f"{kind.__name__.lower()}_{dimension}_{noise}"
    bounds = [(-half_width, half_width)] * dimension
    return PredictionProblem(name, function, bounds, NOISY_BUDGETS[dimension], formula=function.mean)


def production_line(stations: int) -> PredictionProblem:
    line, bounds = ProductionLine(arrival_rate=0.5), [(0, 2)] * stations
    return from_simulator(
        f"production_line_{stations}", line, bounds, NOISY_BUDGETS[stations], replications=PRODUCTION_LINE_REPLICATIONS
    )


def with_few_runs(problem: PredictionProblem) -> PredictionProblem:
    return replace(problem, budgets=tuple(runs * problem.dimension for runs in FEW_RUNS_PER_INPUT))


# Other people wrote these.
SIMULATORS = [
    from_simulator(
        "ambulance", lazily(Objective, "AMBULANCE-1"), [(0, 20)] * 4, NOISY, "simopt", NOISY_TEST_POINTS, 250
    ),
    # Its customers buy while any stock is left, so its output shows no noise: one run gives a test mean.
    from_simulator("newsvendor", lazily(Objective, "DYNAMNEWS-1"), [(0, 10)] * 10, NOISY, "simopt"),
    from_simulator(
        "activity_network",
        lazily(Objective, "SAN-1"),
        [(0.01, 10)] * 13,
        NOISY,
        "simopt",
        test_runs=activity_network.objectives,
    ),
    from_simulator("dispatch", lazily(DispatchCost), [(0.5, 1.5)] * 99, QUICK, "pypower"),
    from_simulator("water_pressure", lazily(LowPressure, "Net3", 10), [PIPE_SHARES] * 117, MANY_INPUTS, "wntr"),
    from_simulator("ignition", lazily(IgnitionDelay), [(-1, 1)] * 325, SLOW, "cantera", test_points=300),
    from_simulator("town_pressure", lazily(LowPressure, "ky4", 100), [PIPE_SHARES] * 1156, MANY_INPUTS, "wntr"),
    from_simulator(
        "revenue",
        lazily(Revenue),
        [(60, 300), (30, 60), (0, 30)],
        NOISY,
        "simopt",
        NOISY_TEST_POINTS,
        4000,
        held_back=True,
    ),
    from_simulator(
        "contamination", lazily(StaysClean), [(0.5, 1)] * 5, NOISY, "simopt", NOISY_TEST_POINTS, 1000, held_back=True
    ),
    from_simulator("line_losses", lazily(LineLosses), [(0.5, 1.5)] * 42, QUICK, "pypower", held_back=True),
]

SMALL_SIMULATORS = [
    with_few_runs(problem)
    for problem in [
        from_simulator("wind_farm", lazily(renewables.FarmPower), renewables.WIND_FARM_BOUNDS, (), "floris"),
        from_simulator("solar_plant", lazily(renewables.SolarYield), renewables.SOLAR_BOUNDS, (), "pvlib"),
        from_simulator("runoff", lazily(runoff.DischargeError), runoff.BOUNDS, (), "spotpy"),
        *(problem for problem in SIMULATORS if problem.name in ("ambulance", "newsvendor", "activity_network")),
        from_simulator("seabed", seabed.ElectricField(), seabed.BOUNDS, (), "empymod", held_back=True),
        from_simulator("steel_frame", frame.StoreyDrift(), frame.BOUNDS, (), "Pynite", held_back=True),
        from_simulator("clinic", clinic.VisitLength(), clinic.BOUNDS, (), "ciw", NOISY_TEST_POINTS, 60, held_back=True),
    ]
]

FORMULAS = [
    from_formula("borehole", formulas.borehole, list(formulas.BOREHOLE_BOUNDS.values()), (100, 400)),
    from_formula("wing_weight", formulas.wing_weight, list(formulas.WING_BOUNDS.values()), (100, 400)),
    from_formula("sobol_g", formulas.sobol_g, [(0, 1)] * 8, (100, 400)),
    from_formula("decaying_50", formulas.decaying_weights, [(0, 1)] * 50, (600, 3000), 0.02),
    from_formula("few_active_1000", formulas.few_active, [(0, 1)] * 1000, (1500, 4000), 0.05),
    from_formula("ten_active_1000", formulas.ten_active, [(0, 1)] * 1000, (500,), 0.05),
    *[
        noisy_function(kind, half_width, dimension, noise)
        for kind, half_width in [(Schwefel, 1.0), (Griewank, 4.0)]
        for dimension in (20, 100)
        for noise in NOISE_LEVELS
    ],
    production_line(20),
    production_line(50),
    from_simulator(
        "simopt_san",
        lazily(LongestPath),
        [(0.5, 5)] * 13,
        (650, 3250),
        "simopt",
        test_runs=activity_network.longest_paths,
    ),
    # The boxes of `ishigami` and `friedman` are shifted from the usual ones, whose centres lie on a symmetry.
    from_formula("ishigami", formulas.ishigami, [(0.4 - np.pi, 0.4 + np.pi)] * 3, (100, 400), held_back=True),
    from_formula("hartmann", formulas.hartmann, [(0, 1)] * 6, (100, 400), held_back=True),
    from_formula("friedman", formulas.friedman, [(0.08, 1.08)] * 10, (500, 2500), 1.0, held_back=True),
    from_formula("piston", formulas.piston, formulas.PISTON_BOUNDS, (100, 400), held_back=True),
    from_formula("genz_oscillatory", formulas.genz_oscillatory, [(0, 1)] * 30, (600, 3000), 0.02, held_back=True),
    from_formula("genz_discontinuous", formulas.genz_discontinuous, [(0, 1)] * 10, (200, 1000), held_back=True),
]
