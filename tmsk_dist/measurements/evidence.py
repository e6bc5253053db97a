"""All that is known of the real system: observed values with their errors, or a likelihood."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.errors import InputError
from tmsk_dist.measurements.errors import ErrorModel, columns_named, error_models
from tmsk_dist.measurements.log_density import LogDensity
from tmsk_dist.measurements.matching import Measured, matched
from tmsk_dist.measurements.reading import read_observed
from tmsk_dist.observations.outputs import Outputs

Results = Mapping[str, Floats]  # by output, with a row for each run


class Evidence:
    """The *compared* values are those that the likelihood needs: the observed ones, or all for the user's own."""

    def __init__(
        self,
        outputs: Outputs,
        results: Results,
        observed: Any,
        error: Any = None,
        discrepancy: bool = False,
        likelihood: Callable[[Any], Any] | None = None,
    ) -> None:
        """`results` are some that the simulator gave."""
        tables = {} if observed is None else read_observed(observed, outputs, columns_named(error))
        self.outputs, self.measured = outputs, [matched(k, table, outputs.axes.get(k)) for k, table in tables.items()]
        self.errors: list[ErrorModel] = []
        self._function: LogDensity | None = None
        if likelihood is None:
            self.errors = error_models(error, discrepancy, tables, self.measured)
            return
        self._exists: dict[str, Any] = {k: ~np.isnan(results[k]).reshape(len(results[k]), -1).all(0) for k in outputs}
        self._function = LogDensity(likelihood, outputs, {name: results[name][:1] for name in outputs})

    @property
    def is_gaussian(self) -> bool:
        return self._function is None

    @property
    def observed(self) -> Floats:
        return np.concatenate([one.values for one in self.measured])

    def compared(self, results: Results) -> Floats:
        if self.is_gaussian:
            return np.hstack([one.simulated(results[one.name]) for one in self.measured])
        return np.hstack([results[k].reshape(len(results[k]), -1)[:, exists] for k, exists in self._exists.items()])

    def log_density(self, compared: Floats) -> Floats:
        assert self._function is not None
        return self._function(self._results(compared))

    def by_output(self, compared: Floats) -> list[tuple[Measured, Floats]]:
        """At the observations; or where there are none, at all of the simulator's values."""
        if self.is_gaussian:
            ends = np.cumsum([len(one.values) for one in self.measured])
            return list(zip(self.measured, np.hsplit(compared, ends[:-1]), strict=True))
        results = self._results(compared)
        return [(one, one.simulated(results[one.name])) for one in self.measured or map(self._whole, self.outputs)]

    def refuse_gaps(self, compared: Floats) -> None:
        """Where no run has a value that was observed."""
        for one, values in self.by_output(compared) if self.is_gaussian else ():
            for k in np.flatnonzero(np.isnan(values).all(axis=0))[:1]:
                raise InputError(
                    f"{one.place(k)} was observed, but is NaN in all {len(values):,} runs; leave that observation "
                    "out, or fix the simulator. Every run is kept."
                )

    def _results(self, compared: Floats) -> Results:
        ends, results = np.cumsum([exists.sum() for exists in self._exists.values()]), {}
        for (name, exists), values in zip(self._exists.items(), np.hsplit(compared, ends[:-1]), strict=True):
            whole = np.full((len(compared), len(exists)), np.nan)
            whole[:, exists] = values
            results[name] = whole.reshape(len(compared), *self.outputs.shape(name))
        return results

    def _whole(self, name: str) -> Measured:
        places = np.arange(len(self._exists[name]))
        return Measured(
            name, np.full(len(places), np.nan), self.outputs.axes.get(name), places, places, np.zeros(len(places))
        )
