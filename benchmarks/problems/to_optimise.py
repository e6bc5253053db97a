"""The problems whose best point is to be found. Where SimOpt leaves an input unbounded, the box is this benchmark's."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.harness.trials import Array, Simulator
from benchmarks.problems import formulas, outcomes
from benchmarks.problems.prediction import Surface, with_noise
from benchmarks.problems.search import Limit, SearchProblem
from benchmarks.problems.simulators import frame, lazily, renewables, runoff, seabed
from benchmarks.problems.simulators.activity_network import TASK_ENDS, TASK_STARTS
from benchmarks.problems.simulators.simopt_library import LongestPath, Objective, Revenue

# The most that a box is moved along an input, as a share of its width.
LARGEST_SHIFT = 0.25
TASK_DURATIONS = (0.01, 10)
LARGE_NETWORK_NODES, LARGE_NETWORK_TASKS, LONGEST_LEAP = 40, 100, 8


def large_network_arcs() -> outcomes.Arcs:
    """A random project in which every node lies on a path from the first to the last."""
    rng, last = np.random.default_rng(0), LARGE_NETWORK_NODES
    arcs = [(start, end) for start in range(1, last) for end in range(start + 1, min(start + LONGEST_LEAP, last) + 1)]
    arcs = [arcs[index] for index in rng.permutation(len(arcs))]
    # The first arc out of each node and into each, and then any.
    chosen = {next(arc for arc in arcs if arc[side] == node + side) for node in range(1, last) for side in (0, 1)}
    others = [arc for arc in arcs if arc not in chosen]
    return tuple(sorted([*chosen, *others[: LARGE_NETWORK_TASKS - len(chosen)]]))


class LargeNetwork(LongestPath):
    """SAN-1's objective with SimOpt's model of a larger project. SAN-1 itself allows only 13 tasks."""

    def __init__(self) -> None:
        super().__init__()
        self.problem.model.factors.update(num_nodes=LARGE_NETWORK_NODES, arcs=list(large_network_arcs()))

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        return super().__call__(x, rng) + float(np.sum(1 / x))


def simopt(name: str, library_name: str | None, bounds: ArrayLike, **settings: Any) -> SearchProblem:
    settings = {"simulate": lazily(Objective, library_name), "budgets": (1000,)} | settings
    return SearchProblem(name, inputs=bounds, library_name=library_name, requires="simopt", **settings)


def shifted(half_width: float, inputs: int) -> Array:
    """The usual box, moved by another amount along each input, so that no symmetry leads to the optimum."""
    shifts = np.random.default_rng(inputs).uniform(-LARGEST_SHIFT, LARGEST_SHIFT, (inputs, 1))
    return half_width * (np.array([-1, 1]) + 2 * shifts)


def formula(name: str, surface: Surface, bounds: ArrayLike, budget: int, optimum: float = 0.0) -> SearchProblem:
    simulate = partial(with_noise, surface, 0.0)
    return SearchProblem(name, simulate, bounds, (budget,), outcomes=surface, noisy=False, optimum=optimum)


AT_CENTRES = {
    "solar_plant": 1472.292907,
    "runoff": 10.29890139,
    "wake_steering": 9.74043154,
    "ambulance": 11.32582205,
    "seabed_misfit": 0.08033119359,
    "steel_frame": 7.829097516,
}


def scenarios(simulate: Simulator, count: int, x: Array) -> list[float]:
    return [simulate(x, np.random.default_rng(scenario)) for scenario in range(count)]


def small(name: str, simulate: Simulator, bounds: ArrayLike, budget: int, count: int = 1, **more: Any) -> SearchProblem:
    """Its true mean is that of `count` runs."""
    outcomes = partial(scenarios, simulate, count)
    return SearchProblem(
        name, simulate, bounds, (budget,), outcomes=outcomes, noisy=count > 1, at_centre=AT_CENTRES[name], **more
    )


WITH_FEW_RUNS = [
    small("solar_plant", lazily(renewables.SolarYield), renewables.SOLAR_BOUNDS, 40, goal="max", requires="pvlib"),
    small("runoff", lazily(runoff.DischargeError), runoff.BOUNDS, 60, requires="spotpy"),
    small(
        "wake_steering", lazily(renewables.SteeredPower), renewables.STEERING_BOUNDS, 72, goal="max", requires="floris"
    ),
    small("ambulance", lazily(Objective, "AMBULANCE-1"), [(0, 20)] * 4, 80, 200, requires="simopt"),
    small(
        "seabed_misfit",
        lazily(seabed.SurveyMisfit),
        seabed.BOUNDS[:7],
        70,
        optimum=0.0,
        requires="empymod",
        held_back=True,
    ),
    small("steel_frame", frame.FrameCost(), frame.WIDTHS, 50, requires="Pynite", held_back=True),
]

SIMULATORS = [
    simopt(
        "activity_network",
        "SAN-1",
        [TASK_DURATIONS] * 13,
        outcomes=partial(outcomes.activity_network, tuple(zip(TASK_STARTS, TASK_ENDS, strict=True))),
    ),
    # The optimum is approached with a sliver over 20 whole units, which sell as 30.
    simopt(
        "newsvendor", "DYNAMNEWS-1", [(0, 10)] * 10, outcomes=outcomes.newsvendor, goal="max", noisy=False, optimum=170
    ),
    simopt("inventory", "SSCONT-1", [(0, 1500)] * 2, outcomes=outcomes.inventory),
    # Prices run from 0 to 200, but the centre of that box is all but optimal.
    simopt("iron_ore", "IRONORECONT-1", [(0, 150)] * 3, outcomes=outcomes.iron_ore, goal="max"),
    simopt(
        "facility_sizing",
        "FACSIZE-2",
        [(0, 300)] * 3,
        outcomes=outcomes.facility_sizing,
        goal="max",
        limits=(Limit((1, 1, 1), 500),),
    ),
    simopt(
        "large_network",
        None,
        [TASK_DURATIONS] * LARGE_NETWORK_TASKS,
        simulate=lazily(LargeNetwork),
        outcomes=partial(outcomes.activity_network, large_network_arcs()),
        budgets=(2000,),
    ),
    simopt("likelihood", "PARAMESTI-1", [(0.1, 10)] * 2, outcomes=outcomes.likelihood, goal="max", held_back=True),
    simopt(
        "revenue",
        "RMITD-1",
        [(0, 200)] * 3,
        simulate=lazily(Revenue),
        outcomes=outcomes.revenue,
        goal="max",
        integer_inputs=(0, 1, 2),
        limits=(Limit((-1, 1, 0), 0), Limit((0, -1, 1), 0)),
        held_back=True,
    ),
]

FORMULAS = [
    formula("branin", formulas.branin, [(-5, 10), (0, 15)], 200, optimum=5 / (4 * np.pi)),
    formula("hartmann_6", formulas.hartmann, [(0, 1)] * 6, 200, optimum=-3.32236801141551),
    formula("rosenbrock_10", formulas.rosenbrock, shifted(2.048, 10), 1000),
    formula("rastrigin_10", formulas.rastrigin, shifted(5.12, 10), 1000),
    formula("ackley_20", formulas.ackley, shifted(32.768, 20), 1000),
    formula("levy_200", formulas.levy, shifted(10, 200), 3000),
]
