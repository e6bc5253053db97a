"""A counter with two clerks, simulated by Ciw. Times are in minutes."""

import numpy as np

from benchmarks.harness.trials import Array

BOUNDS = [
    (0.25, 0.5),  # arrivals in a minute
    (2.5, 4.0),  # the mean time of service
    (0.3, 1.3),  # its coefficient of variation
]
CLERKS, CUSTOMERS = 2, 60


class MeanWait:
    """Of one shift's customers, from an empty start."""

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        import ciw

        rate, mean, variation = x.tolist()
        ciw.seed(int(rng.integers(2**32)))
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(rate)],
            service_distributions=[ciw.dists.Gamma(variation**-2, mean * variation**2)],
            number_of_servers=[CLERKS],
        )
        shift = ciw.Simulation(network)
        shift.simulate_until_max_customers(CUSTOMERS, method="Finish")
        return float(np.mean([record.waiting_time for record in shift.get_all_records()]))
