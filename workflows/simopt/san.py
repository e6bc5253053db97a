"""SimOpt's stochastic activity network as a simulator. Needs simoptlib==1.2.4."""

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a, mrgm2
from simopt.models.san import SAN


class ActivityNetwork:
    """The time to finish a project of 13 tasks, whose mean durations are x."""

    def __init__(self) -> None:
        self.model = SAN()

    def __call__(self, x: np.ndarray, rng: np.random.Generator) -> float:
        tasks = len(self.model.factors["arcs"])
        if len(x) != tasks or not (x > 0).all():
            raise ValueError(f"The network needs {tasks} positive durations, but got {x}; correct [inputs].")
        self.model.factors["arc_means"] = tuple(x.tolist())
        # Any six positive numbers below the smaller of its two moduli are a valid state.
        stream = MRG32k3a(tuple(rng.integers(1, mrgm2, size=6).tolist()))
        self.model.before_replicate([stream])
        responses, _gradients = self.model.replicate()
        return float(responses["longest_path_length"])
