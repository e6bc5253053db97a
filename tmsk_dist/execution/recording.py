"""Turns what the simulator returned into rows of the record of runs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tmsk_dist.checks import Ints, require_memory
from tmsk_dist.errors import SimulatorError
from tmsk_dist.experiment.runs import Runs
from tmsk_dist.simulators.returned import Axis, Curve
from tmsk_dist.simulators.spec import Outcome, Result


class Recorder:
    def __init__(self, runs: Runs, chosen: tuple[str, ...], budget: int, check_outputs: Callable[[], None]) -> None:
        """`chosen` are the outputs that the study names. `check_outputs` is called once all names are known."""
        self.runs, self._chosen, self._budget, self._check_outputs = runs, chosen, budget, check_outputs
        self._has_success, self._first_row = bool((runs["outcome"] == 0).any()), len(runs)

    @property
    def width(self) -> int:
        """The values of one run."""
        return 1 + sum(len(axis.coordinates) for axis in self.runs.axes.values())

    def record(self, point: Ints, replication: Ints, results: list[Result]) -> None:
        runs = self.runs
        _, outcomes, seconds, outputs = (list(column) for column in zip(*results, strict=True))
        if not self._has_success and not all(outcomes):
            self._name_outputs(outputs[outcomes.index(0)])
        values, messages = np.full((len(results), len(runs.outputs)), np.nan), [""] * len(results)
        curves = {name: np.full((len(results), len(axis.coordinates)), np.nan) for name, axis in runs.axes.items()}
        if runs.outputs == ("y",) and not curves and set(map(type, outputs)) == {float}:
            values[:, 0] = outputs
        else:
            for k, output in enumerate(outputs):
                messages[k] = output if outcomes[k] else self._misfit(named := self._named(output))
                if outcomes[k] or messages[k]:
                    outcomes[k] = outcomes[k] or Outcome.WRONG_TYPE
                    continue
                for name, rows_of_curve in curves.items():
                    rows_of_curve[k] = named[name].values
                values[k] = [curves[name][k].mean() if name in curves else named[name] for name in runs.outputs]
        runs.add(
            point, curves, value=values, replication=replication, outcome=outcomes, seconds=seconds, message=messages
        )
        if not self._has_success and not all(outcomes):
            self._has_success = True
            self._check_outputs()

    def stop_if_hopeless(self, points: int) -> None:
        runs = self.runs
        if not self._has_success and len(np.unique(runs["point"][self._first_row :])) >= points:
            raise SimulatorError(
                f"The first {len(runs) - self._first_row:,} runs all failed: {runs['message'][self._first_row]}. "
                "Mend the simulator or its settings, and run again."
            )

    def _named(self, output: Any) -> dict[str, Any]:
        """A lone result goes under the one name that the study gives, if it does."""
        named, chosen = {"y": output} if isinstance(output, float) else output, self._chosen
        is_lone = isinstance(output, float) or (list(named) == ["y"] and isinstance(named["y"], Curve))
        return {chosen[0]: named["y"]} if is_lone and len(chosen) == 1 else named

    def _name_outputs(self, first: Any) -> None:
        runs, named, budget = self.runs, self._named(first), self._budget
        if not (runs.has_results or runs.axes):
            runs.name_outputs(runs.outputs or list(named), _axes(named))
        # The runs' columns grow by doubling.
        require_memory(24.0 * budget * self.width, f"{budget:,} runs of {self.width:,} values", "thin the curves")

    def _misfit(self, named: dict[str, Any]) -> str:
        problem = self.runs.misfit(list(named), _axes(named))
        return problem and f"every run {problem}"


def _axes(named: dict[str, Any]) -> dict[str, Axis]:
    return {name: own.axis for name, own in named.items() if isinstance(own, Curve)}
