"""Predictions as CSV: a row for each point, with its results and its labels."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tmsk_dist.checks import require_memory
from tmsk_dist.inputs.labels import distinct_names
from tmsk_dist.model.model import Model, completed, evaluate, parts_of, warn
from tmsk_dist.model.readout import Part
from tmsk_dist.model.results import Request
from tmsk_dist.specification.constants import Constants, refuse_other_values
from tmsk_dist.specification.curve_columns import column_names
from tmsk_dist.study.point_files import PointSource, open_points
from tmsk_dist.tables import write_table
from tmsk_dist.tables.writer import Copied

BYTES_PER_COLUMN = 1000.0  # of a table that is written


def predict_to_csv(model: Model, points: Path, destination: Path, wanted: Request, constants: Constants) -> None:
    source = open_points(points, model.space, wanted.allow_outside)
    if constants and not wanted.allow_outside:
        remedy = "correct or delete that column, or ignore it with --allow-outside"
        refuse_other_values(constants, dict(source.labels()), str(points), remedy)
    write_results(model, source, destination, wanted)


def _column_names(part: Part, names: list[str], is_unnamed: bool) -> list[str]:
    if part.axis is None:
        return names if is_unnamed else [f"{output}_{name}" for output in part.names for name in names]
    return [f"{part.prefix}{name}{place}" for place in column_names("", part.axis) for name in names]


def write_results(model: Model, source: PointSource, destination: Path, wanted: Request) -> None:
    """Each point with its results and its labels, a block at a time."""
    wanted.check_size(source.count)
    require_memory(BYTES_PER_COLUMN * wanted.samples, f"A table of {wanted.samples:,} samples", "ask for fewer")
    inputs, names, with_success = model.space.names, [], completed(model, wanted)
    warn(model)
    for name, shape in wanted.shapes(source.count, len(inputs)).items():
        parts = inputs if name == "gradient" else range(1, shape[0] + 1) if shape else ()
        names += [f"{name.removesuffix('s')}_{part}" for part in parts] or [name]
    columns = [column for part in parts_of(model) for column in _column_names(part, names, model.outputs is None)]
    columns = [*columns, *["success"] * with_success.success]
    header = [*distinct_names(inputs, columns, "input"), *columns]
    labels = source.labels()
    header += distinct_names([name for name, _ in labels], header, "given")

    def rows() -> Iterator[list[Any]]:
        for block in source.blocks(max(len(inputs), len(columns) // 8), wanted.is_joint):
            x = source.rows(block)
            results = evaluate(model, x, with_success, block.start)
            success = results.pop("success")[:, :1] if with_success.success else x[:, :0]
            by_result = [result.reshape(len(x), -1, result.shape[-1]) for result in results.values()]
            values = np.hstack(by_result).transpose(0, 2, 1)
            copied = [[Copied(v) if isinstance(v, str) else v for v in column[block].tolist()] for _, column in labels]
            for row, *others in zip(np.hstack([x, values.reshape(len(x), -1), success]), *copied, strict=True):
                cells = row.tolist()
                if model.space.choices:
                    is_gap = np.isnan(row[: len(inputs)])  # of an inactive input
                    written = model.space.written(np.where(is_gap, model.space.lower, row[: len(inputs)]))
                    cells[: len(inputs)] = [np.nan if gap else v for v, gap in zip(written, is_gap, strict=True)]
                yield cells + others

    write_table(destination, header, rows())
