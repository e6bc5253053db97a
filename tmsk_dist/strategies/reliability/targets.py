"""What a study emulates of its event: one number for each comparison, which is smoother than the event itself."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.analysis.reliability.event import FAILED, HALF, Comparison, Event, name_in
from tmsk_dist.checks import Floats, Mask
from tmsk_dist.inputs.expressions import ZERO, Node, evaluate
from tmsk_dist.observations.observations import Observations

MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
STEP = 1e-6  # of an input's range
FEWEST_TIES = 3  # runs exactly on the threshold, which show that the output rests there


class Targets(NamedTuple):
    event: Event  # of the names of `values`, and of inputs
    values: dict[str, Floats]  # at each run; NaN where it gave none
    flags: list[str]  # those that are 0 or 1
    bounded: list[str]  # those whose runs lie on both sides of every threshold, so a bound or a transform does no harm
    holds: Mask  # whether the event holds at each run
    lacks: Mask  # the runs that say nothing of it
    gradients: dict[str, Floats]  # of those values that have them


def targets_of(event: Event, observations: Observations) -> Targets:
    space, outputs = observations.space, observations.outputs
    results = observations.by_output(np.arange(len(observations.point)))
    needed = [name_in(term) for term in event.terms if name_in(term) in outputs]
    has_failed = observations.fails_to_give(needed)

    def lookup(term: Node) -> Any:
        if (name := name_in(term)) in outputs:
            values = (
                {"max": np.fmax, "min": np.fmin}[term.kind].reduce(results[name], 1) if term.parts else results[name]
            )
            return np.where(observations.has_failed, np.nan, values)
        if name in space.names:
            return observations.x(observations.point)[:, space.names.index(name)]
        return has_failed.astype(float)

    def gradient_of(side: Node) -> Floats:
        """By the chain rule, as a central difference along each input. NaN where a term has none."""
        steps = STEP * (space.upper - space.lower) + 1e-300

        def moved(sign: float, term: Node) -> Any:
            is_input = (name := name_in(term)) not in outputs and name in space.names
            slopes = np.equal(space.names, name) if is_input else observations.gradients.get(name, np.nan)
            return lookup(term)[:, None] + sign * steps * slopes

        return (evaluate(side, partial(moved, 1.0)) - evaluate(side, partial(moved, -1.0))) / (2 * steps)

    keys: dict[Any, str] = {}
    values, flags, unbounded, comparisons, margins = {}, [], set(), [], []
    for one in event.comparisons:
        margins.append(np.where(one.holds(lookup), -1.0, 1.0))
        if all(name in space.names and name not in outputs for name in one.left.names + one.right.names):
            comparisons.append(one)
            continue
        side, sign, threshold = _against_a_number(one)
        seen = np.where(np.isfinite(seen := evaluate(side, lookup)), seen, np.nan)
        key: Any = side
        if sign not in MIRRORED or side == FAILED or _is_stepped(seen[~np.isnan(seen)], threshold):
            key, seen, sign, threshold = one, np.where(np.isnan(seen), np.nan, margins[-1] < 0), ">", HALF.value
        elif np.nansum(seen % 1) == 0 and threshold % 1 == 0:  # of a count, half way to the next
            threshold += 0.5 if sign in (">", "<=") else -0.5
        values[name := keys.setdefault(key, f" {len(keys)}")] = seen
        flags += [name] * (key is one)
        unbounded |= set() if (seen < threshold).any() and (seen > threshold).any() else {name}
        comparisons.append(Comparison(Node("name", value=name), sign, Node("number", value=threshold)))
    sides = {name: key for key, name in keys.items() if name not in flags and observations.gradients}
    bounded = [name for name in values if name not in unbounded]
    lacks = has_failed & (not event.counts_failures(outputs, space))
    gradients = {name: gradient_of(side) for name, side in sides.items()}
    return Targets(Event(comparisons, event.logic), values, flags, bounded, event.joined(margins) < 0, lacks, gradients)


def _against_a_number(one: Comparison) -> tuple[Node, str, float]:
    """A side that stands alone keeps its own skew, for a transform to find."""
    if not one.right.names:
        return one.left, one.sign, float(evaluate(one.right, repr))
    if not one.left.names:
        return one.right, MIRRORED.get(one.sign, one.sign), float(evaluate(one.left, repr))
    return Node("sum", (one.left, one.right), ("-",)), one.sign, ZERO.value


def _is_stepped(values: Floats, threshold: float) -> bool:
    """Whether its size says nothing of how near the threshold is."""
    if len(np.unique(values)) <= 2:
        return len(values) > 2
    is_an_end = threshold in (values.min(), values.max())
    return bool(is_an_end and (values == threshold).sum() >= FEWEST_TIES and (values % 1).any())
