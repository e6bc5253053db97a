"""Runs that exist already, in the table that [data] names."""

import logging
from collections.abc import Collection, Sequence
from itertools import compress
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints, listed
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.encoding import encode_cell
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.earlier import EarlierRuns, earlier_runs, space_of
from tmsk_dist.specification.curve_columns import curves_in, outputs_in, read_results, read_with_outputs, result_columns
from tmsk_dist.specification.gradient_columns import (
    all_derivative_names,
    derivative_columns,
    read_gradients,
    warn_of_misspelt,
)
from tmsk_dist.specification.specification import Specification
from tmsk_dist.tables import Table
from tmsk_dist.tables.column_roles import (
    CONSTANT,
    RECORDED,
    RESULT,
    bookkeeping,
    choose_inputs,
    failed_rows,
    log_choice,
)
from tmsk_dist.tables.exports import ASKED, FIDELITY, Column, Export, as_export, is_export
from tmsk_dist.tables.typed_columns import checked_columns, typed_columns
from tmsk_dist.terms import spelt

log = logging.getLogger(__name__)


def read_data(spec: Specification, space: Space | None, stored_inputs: Collection[str] = ()) -> EarlierRuns:
    """Without a space, the inputs have the data's own range. Unless they are named, they are chosen by their columns.

    The `stored_inputs`, of the runs that these will join, stay inputs.
    """
    data = spec.data
    assert data is not None
    path = spec.resolve(data.file)
    inputs = list(space.names if space else spec.inputs_named or ())
    outputs = list(data.outputs or spec.simulator.outputs or ())
    if twice := [name for name in outputs if name in inputs]:
        raise InputError(f"{twice[0]!r} cannot be both an input and an output; name it as one of them.")
    optional = [*["y"] * (not outputs), *[FIDELITY] * bool(spec.simulator.fidelities)]
    optional += all_derivative_names(outputs, inputs) if spec.simulator.gradient else []
    table = read_with_outputs(path, inputs, outputs, optional)
    derivatives = [name for name in derivative_columns(table.names) if name not in (*inputs, *outputs, *stored_inputs)]
    depth = _depths(table, spec)
    sources = {*derivatives, *[FIDELITY] * (depth is not None)}
    columns = typed_columns(table, [name for name in table.names if name not in sources], is_export(table.names))
    export = as_export(columns, result_columns(table, outputs))
    spare = {name: values for name, values in columns.items() if name not in inputs}
    left_out = dict.fromkeys([name for name in (export.record if export else ASKED) if name in spare], RECORDED)
    outputs = outputs or _default_outputs(table, spare, left_out, export, bool(inputs))
    results = result_columns(table, outputs)
    left_out = {name: why for name, why in left_out.items() if name not in results}
    left_out |= dict.fromkeys(table.unnamed_columns(), "has no name")

    if inputs:
        spare = {name: values for name, values in spare.items() if name not in results}
        left_out = {name: why for name, why in bookkeeping(spare).items() if why != RESULT} | left_out
        log_choice(str(path), inputs, left_out)
        table.warn_of_unused("name it as an input or an output if it is one", {*results, *left_out, *sources})
        failed = failed_rows(spare, str(path), len(table))
    else:
        inputs, left_out, failed = choose_inputs(
            columns,
            str(path),
            results,
            kept=[name for name in stored_inputs if name not in left_out],
            known=left_out,
            export=export,
            keeps_constants=_may_name_inputs(spec),
            remedy=f"list them with {spelt('inputs.names', 'names in [inputs]')}",
        )
        warn_of_misspelt(str(path), inputs, outputs)
    y, curves, _ = read_results(table.blanked(failed) if failed.any() else table, outputs)
    if space is None:
        used = checked_columns(table, {name: columns[name] for name in inputs})
        space, x = space_of(used, str(path), are_inputs=True)
    else:
        x = input_columns(table, space, missing=True)
    constants = {name: columns[name][:1].tolist()[0] for name, why in left_out.items() if why == CONSTANT}
    earlier = earlier_runs(space, x, y, outputs, str(path), leave_out=True, curves=curves)._replace(constants=constants)
    return earlier.with_sources(read_gradients(table, derivatives, outputs, space.names), depth)


def _depths(table: Table, spec: Specification) -> Ints | None:
    """None where all of its rows are of the last fidelity, or the study has one."""
    if not spec.simulator.fidelities or FIDELITY not in table:
        return None
    depths = {str(level): depth for depth, level in enumerate(spec.simulator.costs_by_depth)}
    texts = [text.strip() for text in table.text(FIDELITY)]
    for row in (row for row, text in enumerate(texts) if text not in depths):
        raise table.error(
            row, FIDELITY, f"{texts[row]!r} is no fidelity of this study; write one of {listed(list(depths))}"
        )
    return np.array([depths[text] for text in texts], int)


def _may_name_inputs(spec: Specification) -> bool:
    """Whether a simulator or a question could need an input that the data never vary."""
    return bool(
        spec.has_simulator or spec.budget.runs or spec.constraints or spec.correlation or spec.predict or spec.questions
    )


def _default_outputs(
    table: Table, spare: dict[str, Column], record: Collection[str], export: Export | None, are_inputs_named: bool
) -> list[str]:
    if "y" in spare or "y" in curves_in(list(spare)):
        return ["y"]
    if export:
        outputs = outputs_in([name for name in export.results if name in spare])
    else:
        record = {*record, *(name for name, why in bookkeeping(spare).items() if why != RESULT)}
        others = [name for name in spare if name not in record]
        outputs = outputs_in(others or [name for name in spare if name not in ASKED]) if are_inputs_named else []
    if not outputs:
        raise InputError(
            f"{table.path} has no column 'y'; name its columns of results with "
            f"{spelt('data.outputs', 'outputs in [data]')}. It has {listed(table.names, 20)}."
        )
    log.info("%s: the outputs are %s.", table.path, listed(outputs, 50))
    return outputs


def input_columns(table: Table, space: Space, missing: bool = False, names: Sequence[str] | None = None) -> Floats:
    """The points of a table that has a column for each input, or for each of these `names`."""
    names = space.names if names is None else names
    is_number = np.array([not _has_words(space.choices.get(name, ())) for name in names])
    if is_number.all():
        return table.numbers(names, missing)
    x = np.empty((len(table), len(names)))
    x[:, is_number] = table.numbers(list(compress(names, is_number)), missing) if is_number.any() else 0.0
    for j in np.flatnonzero(~is_number).tolist():
        texts, first, which = np.unique(np.array(table.text(names[j]), object), return_index=True, return_inverse=True)
        cells = zip(texts.tolist(), first.tolist(), strict=True)
        x[:, j] = np.array([_code(table, space, names[j], text, row, missing) for text, row in cells])[which]
    return x


def _has_words(labels: Sequence[Any]) -> bool:
    return any(type(label) not in (int, float) for label in labels)


def _code(table: Table, space: Space, name: str, text: str, row: int, missing: bool) -> float:
    try:
        code = encode_cell(name, space.choices[name], text)
    except InputError as error:
        raise table.error(row, name, str(error)) from None
    if np.isnan(code) and not missing:
        raise table.error(row, name, "a choice is needed, but the cell is blank; give one or delete the row")
    return code
