"""The inputs, from the ways in which people describe them."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import numpy as np

from tmsk_dist.checks import listed
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.distributions import Distribution, marginal_of
from tmsk_dist.inputs.kinds import MOST_CHOICES, are_numbers, label_values
from tmsk_dist.inputs.spellings import Entry, entry_of
from tmsk_dist.tables.salib import salib_input

log = logging.getLogger(__name__)


def entries_of(inputs: Any) -> list[Entry]:
    """An entry for each input, with the keys of a study file's `[[inputs]]`."""
    if not (isinstance(inputs, Mapping) and inputs):
        raise InputError(
            f'inputs must be a dict by name, as in {{"rate": (0.5, 2.0)}}, or a Space; got {inputs!r:.80}.'
        )
    if {"names", "bounds"} <= inputs.keys():
        return _from_salib(inputs)
    return [_entry(name, entry_of, name, given) for name, given in inputs.items()]


def resolved(entries: Sequence[Entry], cut: float) -> tuple[list[Entry], dict[str, list[Any]], dict[str, Distribution]]:
    """The entries with all their bounds and flags; and by name, the choices and the distributions."""
    choices, distributions, rows = {}, dict[str, Distribution](), []
    for entry in entries:
        name, row = entry["name"], dict[str, Any](log=False, integer=False) | entry
        with _naming(name):
            if entry.get("distribution") is not None:
                marginal = marginal_of(
                    entry["distribution"], entry.get("lower", -np.inf), entry.get("upper", np.inf), cut
                )
                if row["log"] or (row["integer"] and not marginal.integer):
                    raise InputError(
                        "a distribution goes with neither log nor integer; give a discrete one, or round in the "
                        "simulator."
                    )
                row |= marginal._asdict()
                distributions |= {name: marginal.distribution} if marginal.distribution else {}
            if row.get("choices") is not None:
                choices[name] = _labels(row["choices"])
                values = label_values(choices[name])
                row |= {"lower": values[0], "upper": values[-1], "integer": not are_numbers(choices[name])}
        rows.append(row)
    return rows, choices, distributions


@contextmanager
def _naming(name: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Input {name!r}: {str(error).removesuffix('.')}{'.' * (str(error)[-1] != '?')}") from None


def _entry(name: Any, read: Callable[..., Entry], *given: Any) -> Entry:
    with _naming(name):
        return {"name": name, **read(*given)}


def _labels(given: Sequence[Any]) -> list[Any]:
    if not 0 < len(given[: MOST_CHOICES + 1]) <= MOST_CHOICES:
        remedy = "; give whole values with a step of 1, and scale them in the simulator" * bool(given)
        raise InputError(f"there must be 1 to {MOST_CHOICES:,} choices; got {given!r:.80}{remedy}.")
    labels = [label.item() if isinstance(label, np.generic) else label for label in given]
    for label in labels:
        is_text = type(label) is str and bool(label) and label == label.strip()
        if not (is_text or label is None or (type(label) in (bool, int, float) and abs(label) <= sys.float_info.max)):
            raise InputError(
                f"a choice must be a finite number, a flag, or text with no space at its ends; got {label!r:.80}. "
                "Give other things names, and look them up in the simulator."
            )
    if min(len(set(labels)), len(set(map(str, labels)))) < len(labels):
        raise InputError(f"its choices must differ, as values and as text; got {labels!r:.200}.")
    if len(set(label_values(labels).tolist())) < len(labels):
        raise InputError(f"floats cannot tell apart its choices beyond 2**53; got {listed(labels)}; give them as text.")
    return sorted(labels) if are_numbers(labels) else labels


def _from_salib(problem: Mapping[str, Any]) -> list[Entry]:
    for key in ("names", "bounds", *["dists"] * (problem.get("dists") is not None)):
        if isinstance(problem[key], str) or not hasattr(problem[key], "__len__"):
            raise InputError(f"SALib's problem lists {key} for each input; got {problem[key]!r:.80}.")
    for key in () if "dists" in problem else problem:
        if get_close_matches(str(key).lower(), ["dists", "distributions"], cutoff=0.8):
            raise InputError(f"SALib's problem has its distributions under 'dists'; got {key!r}; rename it.")
    names = [str(name) for name in problem["names"]]
    kinds = ["unif"] * len(names) if problem.get("dists") is None else problem["dists"]
    if not len(names) == len(problem["bounds"]) == len(kinds) == problem.get("num_vars", len(names)):
        raise InputError(f"SALib's problem has {len(names):,} names, so it needs as many bounds, dists and num_vars.")
    if problem.get("groups") is not None and list(problem["groups"]) != names:
        log.warning("SALib's groups are not used: each input gets indices of its own.")
    rows = zip(names, kinds, problem["bounds"], strict=True)
    return [_entry(name, salib_input, kind, numbers) for name, kind, numbers in rows]
