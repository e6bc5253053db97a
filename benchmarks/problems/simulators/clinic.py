"""A walk-in clinic as a network of queues, simulated by Ciw. Times are in minutes."""

import numpy as np

from benchmarks.harness.trials import Array

BOUNDS = [
    (6, 14),  # arrivals in an hour
    (2, 5),  # the mean time at reception
    (5, 11),  # with one of the two doctors
    (5, 15),  # in the laboratory
    (0.1, 0.4),  # the chance that a doctor asks for a test, and then sees the patient again
    (0.4, 1.2),  # the coefficient of variation of all three times
]
SERVERS, OPEN_MINUTES = [1, 2, 1], 480.0


class VisitLength:
    """The mean time that one day's patients spend in the clinic, which serves all who came before it closed."""

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        import ciw

        hourly, *means, tested, variation = x.tolist()
        ciw.seed(int(rng.integers(2**32)))
        arrivals = np.sort(rng.uniform(0, OPEN_MINUTES, rng.poisson(hourly * OPEN_MINUTES / 60)))
        gaps = ciw.dists.Sequential([*np.diff(arrivals, prepend=0).tolist(), np.inf])
        network = ciw.create_network(
            arrival_distributions=[gaps, None, None],
            service_distributions=[ciw.dists.Gamma(variation**-2, mean * variation**2) for mean in means],
            routing=[[0.0, 1.0, 0.0], [0.0, 0.0, tested], [0.0, 1.0, 0.0]],
            number_of_servers=SERVERS,
        )
        day = ciw.Simulation(network)
        day.simulate_until_max_customers(len(arrivals), method="Finish")
        return sum(stop.exit_date - stop.arrival_date for stop in day.get_all_records()) / len(arrivals)
