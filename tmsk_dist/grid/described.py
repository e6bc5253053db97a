"""A space from the ways in which people describe their inputs."""

import copy
import logging
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from tmsk_dist.checks import listed
from tmsk_dist.errors import InputError
from tmsk_dist.grid.distributions import Distribution, is_distribution, marginal_of
from tmsk_dist.grid.input_kinds import are_numbers, label_values
from tmsk_dist.grid.space import COLUMNS, DETAILS, Space
from tmsk_dist.tables.salib import salib_input

log = logging.getLogger(__name__)

Entry = dict[str, Any]  # one input, with the keys of [[inputs]]
FORMS = "give (lower, upper), a continuous SciPy distribution, a range, or a list of choices"
MOST_CHOICES = 1000


def described_space(inputs: Any, correlation: Any = None, constraints: Sequence[str] | str = ()) -> Space:
    if isinstance(inputs, Mapping) and {"names", "bounds"} <= inputs.keys():
        inputs = space_from(_from_salib(inputs))
    elif isinstance(inputs, Mapping) and inputs:
        inputs = space_from([{"name": name, **_entry(name, own)} for name, own in inputs.items()])
    if not isinstance(inputs, Space):
        raise InputError(
            f'inputs must be a dict by name, as in {{"rate": (0.5, 2.0)}}, or a Space; got {inputs!r:.80}.'
        )
    details = {key: getattr(inputs, key) for key in DETAILS}
    if correlation is not None and inputs.correlation is not None:
        raise InputError("The space has a correlation already; give it only once.")
    if texts := [constraints] if isinstance(constraints, str) else list(constraints or ()):
        details["constraints"] = [*(inputs.constraints.texts if inputs.constraints else ()), *texts]
    space = copy.copy(inputs).with_details(**details | ({} if correlation is None else {"correlation": correlation}))
    if space.constraints is not None:
        space.constraints.interior  # noqa: B018  # refuses an empty region
    return space


def space_from(entries: Sequence[Entry]) -> Space:
    choices, distributions, rows = {}, dict[str, Distribution](), []
    for entry in entries:
        name, row = entry["name"], {"log": False, "integer": False} | entry
        try:
            if entry.get("choices") is not None:
                choices[name] = _labels(entry["choices"])
                values = label_values(choices[name])
                row |= {"lower": values[0], "upper": values[-1], "integer": not are_numbers(choices[name])}
            elif entry.get("distribution") is not None:
                if row["log"] or row["integer"]:
                    raise InputError("a distribution goes with neither log nor integer; round it in the simulator.")
                marginal = marginal_of(entry["distribution"], entry.get("lower", -np.inf), entry.get("upper", np.inf))
                row |= marginal._asdict()
                distributions |= {name: marginal.distribution} if marginal.distribution else {}
        except InputError as error:
            raise InputError(f"Input {name!r}: {error}") from None
        rows.append(row)
    columns: dict[str, Any] = {key: [row[key] for row in rows] for key in COLUMNS}
    return Space(names=[entry["name"] for entry in entries], **columns).with_details(choices, 0.0, distributions)


def _entry(name: Any, given: Any) -> Entry:
    if is_distribution(given):
        return {"distribution": given}
    if isinstance(given, range) and len(given) and abs(given.step) == 1:
        return {"lower": min(given[0], given[-1]), "upper": max(given[0], given[-1]), "integer": True}
    if isinstance(given, Real) and not isinstance(given, bool):
        return {"lower": given, "upper": given, "integer": isinstance(given, int | np.integer)}
    is_listed = isinstance(given, list | tuple | range) or (isinstance(given, np.ndarray) and given.ndim == 1)
    are_bounds = is_listed and all(isinstance(own, Real) and not isinstance(own, bool) for own in given[:3])
    if isinstance(given, tuple) and are_bounds and len(given) == 2:
        return {"lower": given[0], "upper": given[1]}
    if not is_listed or (isinstance(given, tuple) and are_bounds):
        raise InputError(f"Input {name!r} is {given!r:.80}; {FORMS}.")
    if are_bounds and len(given) == 2 and not isinstance(given, range):
        log.warning("Input %r takes only the two values %s; for all between them, write (%s, %s).", name, given, *given)
    return {"choices": given}


def _labels(given: Sequence[Any]) -> list[Any]:
    if not 0 < len(given) <= MOST_CHOICES:
        raise InputError(f"there must be 1 to {MOST_CHOICES:,} choices; got {len(given):,}.")
    labels = [own.item() if isinstance(own, np.generic) else own for own in given]
    for own in labels:
        is_text = type(own) is str and bool(own) and own == own.strip()
        if not (is_text or own is None or (type(own) in (bool, int, float) and np.isfinite(own))):
            raise InputError(
                f"a choice must be a finite number, a flag, or text with no space at its ends; got {own!r:.80}. "
                "Give other things names, and look them up in the simulator."
            )
    if min(len(set(labels)), len(set(map(str, labels)))) < len(labels):
        raise InputError(f"its choices must differ; got {listed(labels)}.")
    return sorted(labels) if are_numbers(labels) else labels


def _from_salib(problem: Mapping[str, Any]) -> list[Entry]:
    names = [str(name) for name in problem["names"]]
    kinds = ["unif"] * len(names) if problem.get("dists") is None else problem["dists"]
    if not len(names) == len(problem["bounds"]) == len(kinds) == problem.get("num_vars", len(names)):
        raise InputError(f"SALib's problem has {len(names):,} names, so it needs as many bounds, dists and num_vars.")
    if problem.get("groups") is not None and list(problem["groups"]) != names:
        log.warning("SALib's groups are not used: each input gets indices of its own.")
    entries = []
    for name, kind, numbers in zip(names, kinds, problem["bounds"], strict=True):
        try:
            entries.append({"name": name, **salib_input(kind, numbers)})
        except InputError as error:
            raise InputError(f"Input {name!r}: {error}.") from None
    return entries
