"""What a search is for, and its runs as costs and limits."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from tmsk_dist.checks import Floats, output_place
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.inequalities import read_inequalities


@dataclass(frozen=True)
class Objective:
    sign: float  # turns the output into a cost
    output: str | None = None
    subject_to: Sequence[str] = ()
    held: Floats | None = None  # in the user's units, with NaN for a free input

    def check(self, outputs: Sequence[str], curves: Collection[str]) -> None:
        if named := [name for name in self.needed(outputs) if name in curves]:
            raise InputError(
                f"A search needs numbers, but {named[0]!r} is a curve; return its peak or its sum as an output too."
            )

    def needed(self, outputs: Sequence[str]) -> list[str]:
        """The output to optimise, and those that are limited."""
        return [outputs[k] for k in (self.place(outputs), *np.flatnonzero(self.limits(outputs)[0].any(axis=1)))]

    def place(self, outputs: Sequence[str]) -> int:
        return output_place(self.output, outputs, " to optimise")

    def limits(self, outputs: Sequence[str]) -> tuple[Floats, Floats]:
        """The outputs' means times the first, less the second, must not pass 0."""
        places = {name: k for k, name in enumerate(outputs)}
        rows = [row for text in self.subject_to for row in read_inequalities(text, places, "output")]
        if any(row.is_equality for row in rows):
            raise InputError("subject_to takes <= and >=, since no search can hold an output exactly; give a range.")
        weights = np.reshape([[row.terms.get(k, 0.0) for k in range(len(outputs))] for row in rows], (-1, len(outputs)))
        return weights.T, np.array([row.limit for row in rows])

    def quantities(self, values: Floats, outputs: Sequence[str]) -> Floats:
        """For each row of outputs: its cost, and how far it is past each limit. NaN where it lacks an output."""
        weights, limits = self.limits(outputs)
        excess = np.where(np.isnan(values) @ (weights != 0), np.nan, np.nan_to_num(values) @ weights - limits)
        return np.column_stack([self.sign * values[:, self.place(outputs)], excess])
