"""Turns what the simulator returned into rows of the record of runs.

A study's form is its outputs' names and its curves' axes. It is the commonest among a few runs that are chosen
beforehand, the voters, so it does not depend on which run ends first. Until they have ended, the first form to arrive
stands in, so that runs are saved as they come.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints, require_memory
from tmsk_dist.observations.runs import COLUMN_TYPES, Runs, misfit, run_identity
from tmsk_dist.observations.stored_rows import WIDEST_IN_MEMORY
from tmsk_dist.simulators.returned import Axis, Curve, Sloped
from tmsk_dist.simulators.spec import Outcome, Result


class Form(NamedTuple):
    outputs: list[str]
    axes: dict[str, Axis]

    @classmethod
    def of(cls, named: dict[str, Any]) -> "Form":
        return cls(list(named), {name: value.axis for name, value in named.items() if isinstance(value, Curve)})


class Recorder:
    def __init__(self, runs: Runs, chosen: tuple[str, ...], budget: int, check_outputs: Callable[[], None]) -> None:
        """`chosen` are the outputs that the study names. `check_outputs` is called once all names are known."""
        self.runs, self._chosen, self._budget, self._check_outputs = runs, chosen, budget, check_outputs
        self.is_rewritten = False  # since the last save
        self._is_checked = runs.has_results
        self._voters: list[int] = []
        self._votes: dict[int, Form | None] = {}  # None for a failed run
        self._held: list[tuple[int, int, Result]] = []  # of another form than the one that stands in

    @property
    def width(self) -> int:
        """The values of one run."""
        return 1 + sum(column.shape[1] for name, column in self.runs.columns.items() if name not in COLUMN_TYPES)

    def open_vote(self, voters: Ints) -> None:
        """`voters` are the identities of runs, some of which an interrupted start may have made."""
        runs = self.runs
        rows = np.flatnonzero(np.isin(runs.identities(), voters))
        form, has_values = Form(list(runs.outputs), runs.axes), runs.has_values()
        self._votes = {int(runs.identities()[row]): form if has_values[row] else None for row in rows}
        if len(self._votes) < len(voters):
            self._voters, self._is_checked = voters.tolist(), False

    def record(self, point: Ints, replication: Ints, results: list[Result]) -> None:
        if self._voters:
            identities = run_identity(point, replication)
            for k in np.flatnonzero(np.isin(identities, self._voters)):
                self._votes[int(identities[k])] = self._form_of(results[k])
        self._add(list(zip(point.tolist(), replication.tolist(), results, strict=True)))
        if self._voters and len(self._votes) == len(self._voters):
            self._close_vote()
        if not (self._is_checked or self._voters) and self.runs.has_results:
            self._is_checked = True
            self._check_outputs()

    def _close_vote(self) -> None:
        runs, forms = self.runs, [form for voter in self._voters if (form := self._votes[voter])]
        again, self._held, self._voters = self._held, [], []
        winner = max(
            forms, key=lambda form: sum(not misfit(form.outputs, form.axes, *other) for other in forms), default=None
        )
        if winner and not self._is_exactly(winner):
            again = [self._as_returned(row) for row in range(len(runs))] + again
            runs.clear()
            self._take_form(winner)
            self.is_rewritten = True
        self._add(again)

    def _is_exactly(self, form: Form) -> bool:
        """To the order of the names and the last digit of the coordinates."""
        runs = self.runs
        return (
            runs.outputs == (self._chosen or tuple(form.outputs))
            and runs.axes == form.axes
            and all(
                np.array_equal(ours.coordinates, theirs.coordinates)
                for name, axis in runs.axes.items()
                for ours, theirs in zip(axis.dims, form.axes[name].dims, strict=True)
            )
        )

    def _as_returned(self, row: int) -> tuple[int, int, Result]:
        runs = self.runs
        outcome, output = int(runs["outcome"][row]), runs["message"][row]
        if outcome in (Outcome.OK, Outcome.FAILED_VALUE):  # the latter are marked again as they are saved
            outcome, output = Outcome.OK, dict(zip(runs.outputs, runs["value"][row].tolist(), strict=True))
            output |= {name: Curve(runs.curve(name)[row], axis) for name, axis in runs.axes.items()}
            output |= {name: Sloped(output[name], gradients[row]) for name, gradients in runs.gradients.items()}
        return runs["point"][row], runs["replication"][row], (row, outcome, runs["seconds"][row], output)

    def _add(self, made: Sequence[tuple[int, int, Result]]) -> None:
        runs = self.runs
        is_formless = not (self._is_checked or runs.has_results or runs.axes)
        if is_formless and (first := next(filter(None, (self._form_of(result) for *_, result in made)), None)):
            self._take_form(first)
        if self._voters:
            kept: list[tuple[int, int, Result]] = []
            for run in made:
                form = self._form_of(run[2])
                (self._held if form and runs.misfit(*form) else kept).append(run)
            made = kept
        if not made:
            return
        point, replication, results = zip(*made, strict=True)
        _, outcomes, seconds, outputs = (list(column) for column in zip(*results, strict=True))
        values, messages = np.full((len(results), len(runs.outputs)), np.nan), [""] * len(results)
        curves = {name: np.full((len(results), axis.size), np.nan) for name, axis in runs.axes.items()}
        gradients: dict[str, Floats] = {}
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
                for name in (name for name in runs.outputs if isinstance(named[name], Sloped)):
                    if name not in gradients:
                        gradients[name] = np.full((len(results), len(named[name].gradient)), np.nan)
                    gradients[name][k] = named[name].gradient
                values[k] = [getattr(named[name], "average", named[name]) for name in runs.outputs]
        columns = {"replication": replication, "outcome": outcomes, "seconds": seconds, "message": messages}
        runs.add(np.array(point), curves, gradients, value=values, **columns)

    def _named(self, output: Any) -> dict[str, Any]:
        """A lone result goes under the one name that the study gives, if it does."""
        named, chosen = {"y": output} if isinstance(output, float) else output, self._chosen
        is_lone = isinstance(output, float) or (list(named) == ["y"] and isinstance(named["y"], Curve | Sloped))
        return {chosen[0]: named["y"]} if is_lone and len(chosen) == 1 else named

    def _form_of(self, result: Result) -> Form | None:
        """None for a run that fails whatever the study's form is."""
        form = None if result[1] else Form.of(self._named(result[3]))
        return None if form and self._chosen and set(form.outputs) != set(self._chosen) else form

    def _take_form(self, form: Form) -> None:
        self.runs.name_outputs(self.runs.outputs or self._chosen or form.outputs, form.axes)
        # The runs' columns grow by doubling.
        budget, width = self._budget, 1 + sum(axis.size for axis in form.axes.values() if axis.size <= WIDEST_IN_MEMORY)
        require_memory(24.0 * budget * width, f"{budget:,} runs of {width:,} values", "thin the curves")

    def _misfit(self, named: dict[str, Any]) -> str:
        problem = self.runs.misfit(*Form.of(named))
        return problem and f"every run {problem}"
