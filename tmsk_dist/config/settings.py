"""Turns a study file's tables into the space, the plan and the simulator that they describe."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import BYTES_PER_RUN, listed, require_memory
from tmsk_dist.config.constants import refuse_other_values
from tmsk_dist.config.data_file import read_data
from tmsk_dist.config.study_file import ModelTable, OptimizeTable, Settings
from tmsk_dist.errors import InputError
from tmsk_dist.experiment.earlier import EarlierRuns
from tmsk_dist.experiment.experiment import SHARING
from tmsk_dist.fitting.preparation import ModelSettings
from tmsk_dist.grid.described import described_space, space_from
from tmsk_dist.grid.design import Design
from tmsk_dist.grid.space import Space
from tmsk_dist.kriging.choices import Choices
from tmsk_dist.kriging.paper.basis import Basis
from tmsk_dist.kriging.registry import family_named
from tmsk_dist.kriging.tensor_markov.families import MARKOV, make_kernel
from tmsk_dist.kriging.trend import Trend
from tmsk_dist.model.best import SIGNS, checked_request
from tmsk_dist.planning.search.objective import Objective
from tmsk_dist.planning.strategies import Plan
from tmsk_dist.simulators.builtin import BUILTINS, check_options, input_names
from tmsk_dist.simulators.command import CommandLine
from tmsk_dist.simulators.spec import SimulatorSpec
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import load_space
from tmsk_dist.tables.bounds import read_bounds
from tmsk_dist.tables.correlations import read_correlation

BYTES_PER_POINT = 1000  # in a fit
BYTES_PER_INPUT = 5000


def read_inputs(settings: Settings, store: Hierarchy) -> tuple[Space, EarlierRuns | None]:
    """Where the file gives no bounds, they are those of its data, or of the data that its store was made from."""
    file = settings.file
    is_from_store = not file.has_bounds and "data" in store.attrs and "inputs" in store
    if settings.space is not None:
        space: Space | None = _related(settings, settings.space)
    elif is_from_store and (file.data is None or file.has_simulator or file.budget.runs):
        space = _related(settings, load_space(store), anew=True)
    else:
        space = read_space(settings) if file.has_bounds or file.data is None else None
    if file.data is None and space is not None:
        return space, None
    if is_from_store and space is None and file.data and not file.data.replace:
        earlier = read_data(settings, None, load_space(store).names)
        constants = {name: [value] for name, value in earlier.constants.items()}
        remedy = "list it in --inputs and fit all the files into a new store, or give --inputs without it"
        refuse_other_values(store.attrs["data"].get("constants", {}), constants, file.data.file, remedy)
    else:
        earlier = read_data(settings, space)
    if space is not None and not file.has_simulator:  # a simulator's runs show for themselves what has no effect
        space.inactive = earlier.space.inactive
    return space or _related(settings, earlier.space), earlier


def read_space(settings: Settings) -> Space:
    builtin, fixed = settings.file.simulator.builtin, None
    if builtin:
        check_options(builtin, settings.file.simulator.options)
        fixed = input_names(builtin, simulator_options(settings))
    space = _described_space(settings, fixed)
    if fixed:
        _check_rows(settings, space.names, fixed)
    return _related(settings, space)


def _related(settings: Settings, space: Space, anew: bool = False) -> Space:
    """With the file's correlation and constraints, beside the space's own or in place of them."""
    correlation: Any = settings.file.correlation
    if isinstance(correlation, str):
        correlation = read_correlation(settings.resolve(correlation), space.names)
    if anew:
        space.with_details(space.choices, space.margin, space.distributions, inactive=space.inactive)
    return described_space(space, correlation, settings.file.constraints)


def _check_rows(settings: Settings, names: Sequence[str], rows: list[str]) -> None:
    """A linear program takes its inputs by position. They may have names of their own, but not another row's."""
    if len(names) != len(rows):
        raise InputError(
            f"{settings.path.name}: the linear program needs an input for each of its {len(rows):,} rows; "
            f"got {len(names):,}."
        )
    place = {row: k for k, row in enumerate(rows)}
    for k, name in enumerate(names):
        if place.get(name, k) != k:
            raise InputError(
                f"{settings.path.name}: the inputs must be in the order of the linear program's rows, but {name!r} is "
                f"input {k + 1} and row {place[name] + 1}; list them as {listed(rows)}."
            )


def _described_space(settings: Settings, fixed: list[str] | None) -> Space:
    inputs, builtin = settings.file.inputs, settings.file.simulator.builtin
    if isinstance(inputs, list):
        return space_from([one.model_dump(exclude_none=True) for one in inputs])
    if inputs.file is not None:
        return space_from(read_bounds(settings.resolve(inputs.file)))

    bounds = {key: getattr(inputs, key) for key in ("lower", "upper")}
    for key, value in bounds.items():
        if value is None and builtin is None:
            raise InputError(f"{settings.path.name}: inputs.{key} is missing; add it, or give inputs.file.")
        bounds[key] = getattr(BUILTINS[builtin], key) if value is None and builtin else value
    sizes = {key: len(value) for key, value in {**bounds, "names": inputs.names}.items() if isinstance(value, list)}
    sizes |= {"count": inputs.count} if inputs.count else {}
    sizes |= {"the simulator's own": len(fixed)} if fixed else {}
    if len(set(sizes.values())) != 1:
        found = ", ".join(f"{key}: {size:,}" for key, size in sizes.items()) or "none"
        raise InputError(f"{settings.path.name}: [inputs] must give one number of inputs, as count; got {found}.")
    count = next(iter(sizes.values()))
    require_memory(BYTES_PER_INPUT * count, f"A study of {count:,} inputs", "lower inputs.count")
    lower, upper = (np.broadcast_to(bound, count) for bound in bounds.values())
    return Space(lower, upper, inputs.names or fixed, log=inputs.log, integer=inputs.integer)


def read_plan(settings: Settings, space: Space) -> Plan:
    file, budget = settings.file, settings.file.budget
    model = ModelSettings(_choices(file.model, space), file.model.noise, file.model.transform)
    plan = Plan(
        budget.runs, file.seed, file.design.strategy, budget.replications, budget.validation,
        file.design.allocation, budget.target_rmse, model, _objective(file.optimize, space), file.design.width or 0,
    )  # fmt: skip
    needed = BYTES_PER_RUN * plan.runs + BYTES_PER_POINT * plan.most_points + 24.0 * len(space) * plan.most_held_out
    require_memory(needed, f"A budget of {plan.runs:,} runs", "lower budget.runs or budget.validation")
    return plan


def _objective(table: OptimizeTable | None, space: Space) -> Objective | None:
    if table is None:
        return None
    held = checked_request(space, table.goal, table.fixed, "box", "optimize.fixed")
    fixed = {j: float(held[j]) for j in np.flatnonzero(~np.isnan(held)).tolist()}
    return Objective(SIGNS[table.goal], table.output, tuple(table.subject_to), fixed)


def read_sharing(settings: Settings, has_results: bool, stored: int | None) -> int | None:
    """See `Experiment.sharing`. A study with results keeps its streams, unless the file says otherwise."""
    file = settings.file
    if (is_common := file.simulator.common_random_numbers) is None:
        is_common = stored is not None if has_results else file.optimize is not None
    if not is_common or (has_results and stored is not None):
        return stored if is_common else None
    is_replicated = (file.budget.replications or 1) > 1 or (
        file.design.strategy == "random" and not file.budget.replications
    )
    return 0 if is_replicated and file.optimize is None else SHARING


def read_simulator(settings: Settings, space: Space) -> SimulatorSpec | None:
    table, options = settings.file.simulator, simulator_options(settings)
    if table.command is not None:
        target = "tmsk_dist.simulators.command:Command"
        line = CommandLine(table.command, list(space.names), settings.folder, options, table.template, table.output)
        bounds = zip(space.written(space.lower), space.written(space.upper), strict=True)
        line.check_formats(dict(zip(space.names, bounds, strict=True)))
        options = {
            "command": table.command,
            "names": list(space.names),
            "integer": [
                all(type(own) is int for own in space.choices.get(name, [lowest]))
                for name, lowest in zip(space.names, space.written(space.lower), strict=True)
            ],
            "folder": str(settings.folder),
            "options": options,
            "template": table.template,
            "output": table.output,
        }
    elif table.builtin is not None:
        target = BUILTINS[table.builtin].target
    elif table.python is not None:
        target = table.python
    else:
        return None
    points_per_call = min(table.points_per_call, max(1, 2**24 // len(space))) if table.vectorized else None
    outputs = tuple(table.outputs or ())
    inputs = space.as_given()
    pickled = settings.function and settings.function.pickled(inputs, options)
    return SimulatorSpec(
        target, settings.folder, settings.file.seed, {} if pickled else options, table.timeout, points_per_call,
        outputs, inputs, pickled,
    )  # fmt: skip


def simulator_options(settings: Settings) -> dict[str, Any]:
    table = settings.file.simulator
    paths = BUILTINS[table.builtin].file_options if table.builtin else ()
    return {
        key: str(settings.resolve(value)) if key in paths and isinstance(value, str) else value
        for key, value in table.options.items()
    }


def _choices(table: ModelTable, space: Space) -> Choices:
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
        return Choices(None, family, variance=table.variance, trend=trend)
    kernel = make_kernel(family, np.ones(()) if scale is None else scale, table.variance or 1.0, theta0)
    kernel.check_inputs(len(space))
    Basis(Design.centre(space), kernel)  # refuses a kernel beyond floating point now, not after the runs
    return Choices(None if table.variance is None else kernel, family, scale, theta0, table.variance, trend)
