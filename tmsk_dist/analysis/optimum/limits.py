"""Limits on outputs, as `subject_to` has them: on their means, or on the chance of an event in one run."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.analysis.reliability.event import FAILED, Event, name_in
from tmsk_dist.checks import Floats
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.chances import is_chance
from tmsk_dist.inputs.expressions import LOOKALIKES
from tmsk_dist.inputs.inequalities import read_inequalities
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.terms import by_caller, spelt

CHANCE = re.compile(r"\s*P\s*\((.*)\)\s*([<>])=?\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)\s*", re.DOTALL)
FORM = 'write it as in "P(wait > 10) <= 0.05"'
RAREST = 1e-3  # a rarer event needs more scenarios than a round can afford
SURE = 0.95  # how sure an answer is to be that it keeps a limit


class MeanLimit(NamedTuple):
    """The outputs' means times `weights` must not pass `most`."""

    text: str
    weights: Floats
    most: float
    sign: float  # -1 where it was written as a least value

    def outputs(self, names: Sequence[str]) -> list[str]:
        return [names[k] for k in np.flatnonzero(self.weights).tolist()]


class ChanceLimit(NamedTuple):
    """A run may break it with a chance of `most`. It does so where the event holds, or if `is_wanted` where not."""

    text: str
    event: Event
    is_wanted: bool
    most: float

    def outputs(self, names: Sequence[str]) -> list[str]:
        return [name for name in map(name_in, self.event.terms) if name in names]

    def excess(self, margin: Floats) -> Floats:
        """Above 0 where a run breaks it, from the event's margin."""
        return margin if self.is_wanted else -margin


Limit = MeanLimit | ChanceLimit


def read_chance(text: str, known: Sequence[str] = ()) -> ChanceLimit:
    match = CHANCE.fullmatch(text.translate(LOOKALIKES))
    if match is None or is_chance(match[1]):
        raise InputError(f"A limit on a chance compares one P(...) with a number; got {text!r:.200}; {FORM}.")
    if not RAREST <= (bound := float(match[3]) / (100 if match[4] else 1)) <= 1 - RAREST:
        raise InputError(
            f"A limit's chance must be from {RAREST} to {1 - RAREST}; got {text!r:.200}. Limit a likelier event, and "
            f"check the answer with {by_caller('tmsk.reliability', '[reliability] in a study file')}."
        )
    is_wanted = match[2] == ">"
    return ChanceLimit(text, Event.read(match[1], known), is_wanted, 1 - bound if is_wanted else bound)


def check_chances(texts: Sequence[str], space: Space) -> None:
    """As far as can be done before the outputs are known."""
    for text in filter(is_chance, texts):
        read_chance(text, space.names)


def read_limits(texts: Sequence[str], outputs: Outputs, space: Space | None) -> list[Limit]:
    """A range gives two. Without a space, an event's names are not checked."""
    limits: list[Limit] = []
    for text in texts:
        if is_chance(text):
            limits.append(limit := read_chance(text, [*outputs, *(space.names if space else ())]))
            if space is not None and limit.event.counts_failures(outputs, space):
                raise InputError(
                    f"A limit cannot name `{FAILED.value}`, as in {text!r:.200}; answers avoid failing runs anyway. "
                    "Return a flag as an output, and limit that."
                )
            if space is not None:
                limit.event.check(outputs, space)
            continue
        rows = list(read_inequalities(text, {name: k for k, name in enumerate(outputs)}, "output"))
        for k, row in enumerate(rows, 1):
            if row.is_equality:
                raise InputError(
                    f"{spelt('subject_to')} takes <= and >=, since no search can hold an output exactly; give a range."
                )
            weights = np.array([row.terms.get(j, 0.0) for j in range(len(outputs))])
            name, sign = f"{text} (part {k})" if len(rows) > 1 else text, np.sign(next(iter(row.terms.values())))
            limits.append(MeanLimit(name, weights, row.limit, sign))
            if curves := [name for name in limits[-1].outputs(outputs) if name in outputs.axes]:
                raise InputError(
                    f"A limit on a mean needs numbers, but {curves[0]!r} is a curve, such as a time series; return "
                    f'its peak or its sum as an output too, or limit a chance, as in "P(max({curves[0]}) > 1) <= '
                    '0.05".'
                )
    return list({limit.text: limit for limit in limits}.values())


def confidence(draws: Floats) -> Floats:
    """That a limit holds, from draws of its statistic along the last axis, as a normal distribution has it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return special.ndtr(np.nan_to_num(-draws.mean(axis=-1) / draws.std(axis=-1), nan=np.inf))


def unmet(texts: Sequence[str], remedy: str = "raise the budget") -> str:
    return f"No point was found that meets {' and '.join(texts)}; this is the nearest. Loosen it, or {remedy}."
