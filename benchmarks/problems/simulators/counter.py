"""A counter with two clerks, simulated by Ciw. Times are in minutes."""

import numpy as np

from benchmarks.harness.trials import Array

BOUNDS = [
    (0.25, 0.5),  # arrivals in a minute
    (2.5, 4.0),  # the mean time of service
    (0.3, 1.3),  # its coefficient of variation
]
CLERKS, CUSTOMERS = 2, 60
WORK_MINUTES = 6.0  # for one customer, at a speed of 1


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


def staffed_shift(clerks: int, speed: float, variation: float, demand: float, rng: np.random.Generator) -> dict:
    """Its cost, and the mean wait of its customers, who are all served. `demand` is the arrivals in a minute."""
    import ciw

    ciw.seed(int(rng.integers(2**32)))
    gaps = ciw.dists.Sequential([*rng.exponential(1 / demand, CUSTOMERS).tolist(), np.inf])
    service = ciw.dists.Gamma(variation**-2, WORK_MINUTES / speed * variation**2)
    shift = ciw.Simulation(ciw.create_network([gaps], service_distributions=[service], number_of_servers=[int(clerks)]))
    shift.simulate_until_max_customers(CUSTOMERS, method="Finish")
    wait = float(np.mean([record.waiting_time for record in shift.get_all_records()]))
    return {"cost": shift_cost(clerks, speed, variation), "wait": wait}


def shift_cost(clerks: int, speed: float, variation: float) -> float:
    """Quick clerks are dear, and so is a steady routine."""
    return clerks * (1 + speed**2) + 0.3 / variation


def mean_waits(clerks: int, speed: float, variation: float, demands: Array, rng: np.random.Generator) -> Array:
    """Of a shift for each demand, by Kiefer and Wolfowitz's recursion. A test compares it with Ciw."""
    work, total = np.zeros((int(clerks), len(demands))), np.zeros(len(demands))  # each clerk's, the least first
    for _ in range(CUSTOMERS):
        work = np.maximum(work - rng.standard_exponential(len(demands)) / demands, 0.0)
        total += work[0]
        work[0] += rng.gamma(variation**-2, WORK_MINUTES / speed * variation**2, len(demands))
        for k in range(len(work) - 1):
            work[k], work[k + 1] = np.minimum(work[k], work[k + 1]), np.maximum(work[k], work[k + 1])
    return total / CUSTOMERS
