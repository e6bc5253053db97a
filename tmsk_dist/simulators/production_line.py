"""Exponential stations in series, with finite queues and blocking after service."""

import numpy as np

from tmsk_dist.compiled import compiled
from tmsk_dist.errors import InputError
from tmsk_dist.simulators.options import non_negative, positive, positive_integer

HORIZON_PER_STATION = 10.0


class ProductionLine:
    """Revenue per unit of cost of a line that starts empty; x holds the stations' service rates.

    A run gives revenue * (parts finished by the horizon) / (fixed_cost + rate_cost * sum(i * x_i)).
    `capacity` counts the part in service, and a part that finds the first station full is lost.
    """

    def __init__(
        self,
        arrival_rate: float = 0.5,
        capacity: int = 10,
        horizon: float | None = None,
        revenue: float = 2e5,
        fixed_cost: float = 1.0,
        rate_cost: float = 1.0,
    ) -> None:
        self.arrival_rate = positive("arrival_rate", arrival_rate, 0.5)
        self.capacity = positive_integer("capacity", capacity, 10)
        self.horizon = None if horizon is None else positive("horizon", horizon, 1000)
        self.revenue = positive("revenue", revenue, 200_000)
        self.fixed_cost = positive("fixed_cost", fixed_cost, 1)
        self.rate_cost = non_negative("rate_cost", rate_cost, 1)

    def __call__(self, x: np.ndarray, rng: np.random.Generator) -> float:
        cost = self.fixed_cost + self.rate_cost * float(np.arange(1.0, len(x) + 1) @ x)
        return self.revenue * self.throughput(x, rng) / cost

    def throughput(self, x: np.ndarray, rng: np.random.Generator) -> int:
        """How many parts leave the last station by the horizon."""
        rates = np.asarray(x, dtype=np.float64)
        slowest = rates.min()
        if not slowest >= 0:
            raise InputError(
                f"A service rate must be 0 or more, but input {rates.argmin() + 1} is {slowest}; "
                "raise its lower bound to 0."
            )
        if slowest == 0:
            return 0
        horizon = self.horizon or HORIZON_PER_STATION * len(rates)
        # Room beyond any plausible number of arrivals would only cost memory.
        capacity = int(min(self.capacity, 2 * self.arrival_rate * horizon + 1000))
        with np.errstate(over="ignore"):
            mean_services = 1.0 / rates
        return _count_finished(mean_services, 1.0 / self.arrival_rate, capacity, horizon, rng)


@compiled
def _count_finished(
    mean_services: np.ndarray, mean_gap: float, capacity: int, horizon: float, rng: np.random.Generator
) -> int:
    """Follow one part at a time: none overtakes, so its times depend only on the parts before it."""
    stations = len(mean_services)
    # When each of the last `capacity` parts left each station. The spare column is the exit, never full.
    departures = np.zeros((capacity, stations + 1))
    arrival = 0.0
    finished = 0
    while True:
        previous = departures[(finished + capacity - 1) % capacity]
        room_at = departures[finished % capacity]
        # Poisson arrivals have no memory, so those lost at a full first station need not be drawn.
        arrival = max(arrival, room_at[0]) + mean_gap * rng.standard_exponential()
        clock = arrival
        for station in range(stations):
            served = max(clock, previous[station]) + mean_services[station] * rng.standard_exponential()
            clock = max(served, room_at[station + 1])
            room_at[station] = clock
        if not clock <= horizon:
            return finished
        finished += 1
