"""Turns a study file's tables into the space, the plan and the simulator that they describe."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tmsk_dist.checks import BYTES_PER_RUN, listed, require_memory
from tmsk_dist.designs.design import Design
from tmsk_dist.emulators.fitting.preparation import FitSettings
from tmsk_dist.emulators.markov.basis import Basis
from tmsk_dist.emulators.markov.families import MARKOV, make_kernel
from tmsk_dist.emulators.registry import family_named
from tmsk_dist.emulators.specification import ModelSpecification, refuse_described
from tmsk_dist.emulators.trend import Trend
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.quantiles import FAR_CUT
from tmsk_dist.inputs.space import Space, space_from
from tmsk_dist.observations.earlier import EarlierRuns
from tmsk_dist.observations.experiment import SHARING
from tmsk_dist.simulators.builtin import BUILTINS, check_options, input_names
from tmsk_dist.simulators.command import CommandLine
from tmsk_dist.simulators.spec import SimulatorSpec
from tmsk_dist.specification.constants import refuse_other_values
from tmsk_dist.specification.data_file import read_data
from tmsk_dist.specification.specification import Specification
from tmsk_dist.specification.tables import ModelTable
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import load_space
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.tables.bounds import read_bounds
from tmsk_dist.tables.correlations import read_correlation
from tmsk_dist.terms import spelt

BYTES_PER_POINT = 1000  # in a fit
BYTES_PER_INPUT = 5000


def read_inputs(spec: Specification, store: Hierarchy) -> tuple[Space, EarlierRuns | None]:
    """Where the file gives no bounds, they are those of its data, or of the data that its store was made from."""
    is_from_store = not spec.has_bounds and "data" in store.attrs and "inputs" in store
    if spec.space is not None:
        space: Space | None = _related(spec, spec.space)
    elif is_from_store and (spec.data is None or spec.has_simulator or spec.budget.runs):
        space = _related(spec, load_space(store), anew=True)
    else:
        space = read_space(spec) if spec.has_bounds or spec.data is None else None
    if spec.data is None and space is not None:
        return space, None
    if is_from_store and space is None and spec.data and not spec.data.replace:
        earlier = read_data(spec, None, load_space(store).names)
        constants = {name: [value] for name, value in earlier.constants.items()}
        key = spelt("inputs.names")
        remedy = f"list it in {key} and fit all the files into a new store, or give {key} without it"
        refuse_other_values(store.attrs["data"].get("constants", {}), constants, spec.data.file, remedy)
    else:
        earlier = read_data(spec, space)
    if space is not None and not spec.has_simulator:  # a simulator's runs show for themselves what has no effect
        space.inactive = earlier.space.inactive
    return space or _related(spec, earlier.space), earlier


def read_space(spec: Specification) -> Space:
    builtin, fixed = spec.simulator.builtin, None
    if builtin:
        check_options(builtin, spec.simulator.options)
        fixed = input_names(builtin, simulator_options(spec))
    space = _described_space(spec, fixed)
    if fixed:
        _check_rows(spec, space.names, fixed)
    return _related(spec, space)


def _related(spec: Specification, space: Space, anew: bool = False) -> Space:
    """With the file's correlation and constraints, beside the space's own or in place of them."""
    correlation: Any = spec.correlation
    if isinstance(correlation, str):
        correlation = read_correlation(spec.resolve(correlation), space.names)
    if anew:
        space.with_details(space.choices, space.margin, space.distributions, inactive=space.inactive, cut=space.cut)
    space = Space.of(space, correlation=correlation, constraints=spec.constraints)
    return space.cut_at(FAR_CUT) if spec.strategy.needs_tails else space


def _check_rows(spec: Specification, names: Sequence[str], rows: list[str]) -> None:
    """A linear program takes its inputs by position. They may have names of their own, but not another row's."""
    if len(names) != len(rows):
        raise InputError(
            f"{spec.path.name}: the linear program needs an input for each of its {len(rows):,} rows; "
            f"got {len(names):,}."
        )
    place = {row: k for k, row in enumerate(rows)}
    for k, name in enumerate(names):
        if place.get(name, k) != k:
            raise InputError(
                f"{spec.path.name}: the inputs must be in the order of the linear program's rows, but {name!r} is "
                f"input {k + 1} and row {place[name] + 1}; list them as {listed(rows)}."
            )


def _described_space(spec: Specification, fixed: list[str] | None) -> Space:
    inputs, builtin = spec.inputs, spec.simulator.builtin
    if isinstance(inputs, list):
        return space_from([one.model_dump(exclude_none=True) for one in inputs])
    if inputs.file is not None:
        return space_from(read_bounds(spec.resolve(inputs.file)))

    bounds = {key: getattr(inputs, key) for key in ("lower", "upper")}
    for key, value in bounds.items():
        if value is None and builtin is None:
            raise InputError(f"{spec.path.name}: inputs.{key} is missing; add it, or give inputs.file.")
        bounds[key] = getattr(BUILTINS[builtin], key) if value is None and builtin else value
    sizes = {key: len(value) for key, value in {**bounds, "names": inputs.names}.items() if isinstance(value, list)}
    sizes |= {"count": inputs.count} if inputs.count else {}
    sizes |= {"the simulator's own": len(fixed)} if fixed else {}
    if len(set(sizes.values())) != 1:
        counts = ", ".join(f"{key}: {size:,}" for key, size in sizes.items()) or "none"
        raise InputError(f"{spec.path.name}: [inputs] must give one number of inputs, as count; got {counts}.")
    count = next(iter(sizes.values()))
    require_memory(BYTES_PER_INPUT * count, f"A study of {count:,} inputs", "lower inputs.count")
    lower, upper = (np.broadcast_to(bound, count) for bound in bounds.values())
    return Space(lower, upper, inputs.names or fixed, log=inputs.log, integer=inputs.integer)


def read_budget(spec: Specification, space: Space) -> Budget:
    model = FitSettings(_model_specification(spec.model, space), spec.model.noise, spec.model.transform)
    budget = Budget(
        spec.budget.runs, spec.seed, spec.budget.replications, spec.budget.validation, spec.design.width or 0, model
    )
    budget = replace(budget, has_gradients=bool(spec.simulator.gradient))
    refuse_described(model.specification, budget.has_gradients, bool(spec.simulator.fidelities))
    needed = (
        BYTES_PER_RUN * budget.runs + BYTES_PER_POINT * budget.most_points + 24.0 * len(space) * budget.most_held_out
    )
    require_memory(
        needed, f"A budget of {budget.runs:,} runs", f"lower {spelt('budget.runs')} or {spelt('budget.validation')}"
    )
    spec.strategy.check(space, budget)
    return budget


def read_sharing(spec: Specification, has_results: bool, stored: int | None) -> int | None:
    """See `Experiment.sharing`. A study with results keeps its streams, unless the file says otherwise."""
    if (is_common := spec.simulator.common_random_numbers) is None:
        is_common = stored is not None if has_results else spec.strategy.shares_random_numbers()
    if not is_common or (has_results and stored is not None):
        return stored if is_common else None
    return 0 if spec.strategy.replicates_all(spec.budget.replications) else SHARING


def read_simulator(spec: Specification, space: Space) -> SimulatorSpec | None:
    table, options = spec.simulator, simulator_options(spec)
    levels, gradient = tuple(table.costs_by_depth), {"gradient": True} if table.gradient else {}
    if table.command is not None:
        options |= {"fidelity": levels[0]} if levels else {}  # which makes it a placeholder
        target = "tmsk_dist.simulators.command:Command"
        line = CommandLine(table.command, list(space.names), spec.folder, options, table.template, table.output)
        bounds = zip(space.written(space.lower), space.written(space.upper), strict=True)
        line.check_formats(dict(zip(space.names, bounds, strict=True)))
        options = {
            "command": table.command,
            "names": list(space.names),
            "integer": [
                all(type(value) is int for value in space.choices.get(name, [lowest]))
                for name, lowest in zip(space.names, space.written(space.lower), strict=True)
            ],
            "folder": str(spec.folder),
            "options": options,
            "template": table.template,
            "output": table.output,
        } | gradient
    elif table.builtin is not None:
        target, options = BUILTINS[table.builtin].target, options | gradient
    elif table.python is not None:
        target = table.python
    else:
        return None
    points_per_call = min(table.points_per_call, max(1, 2**24 // len(space))) if table.vectorized else None
    outputs = tuple(table.outputs or ())
    inputs = space.as_given()
    pickled = spec.function and spec.function.pickled(inputs, options, levels)
    return SimulatorSpec(
        target, spec.folder, spec.seed, {} if pickled else options, table.timeout, points_per_call,
        outputs, inputs, pickled, bool(gradient), levels,
    )  # fmt: skip


def simulator_options(spec: Specification) -> dict[str, Any]:
    table = spec.simulator
    return {
        key: str(spec.resolve(value)) if key in table.file_options and isinstance(value, str) else value
        for key, value in table.options.items()
    }


def _model_specification(table: ModelTable, space: Space) -> ModelSpecification:
    owners = {name: family for family, (_, name) in MARKOV.items() if name} | {"theta0": "brownian-field"}
    given = table.given(*owners)
    family = family_named(table.kernel) if table.kernel is not None else owners[given[0]] if given else None
    for key in given:
        if owners[key] != family:
            raise InputError(f'model.{key} belongs to kernel = "{owners[key]}", not "{family}"; remove one of them.')
    if family == "brownian-field" and len(given) == 1:
        raise InputError(f"Give both model.theta0 and model.theta1, or neither; got only {given[0]}.")
    if family not in (None, *MARKOV) and table.variance is not None:
        raise InputError(f'kernel = "{family}" estimates its own variance; remove model.variance.')
    trend = Trend(table.trend, table.mean)
    values = {key: np.asarray(getattr(table, key), dtype=float) for key in given}
    theta0, scale = values.pop("theta0", None), next(iter(values.values()), None)
    if family is None or family not in MARKOV or (scale is None and MARKOV[family][1]):
        return ModelSpecification(None, family, variance=table.variance, trend=trend)
    kernel = make_kernel(family, np.ones(()) if scale is None else scale, table.variance or 1.0, theta0)
    kernel.check_inputs(len(space))
    Basis(Design.centre(space), kernel)  # refuses a kernel beyond floating point now, not after the runs
    return ModelSpecification(None if table.variance is None else kernel, family, scale, theta0, table.variance, trend)
