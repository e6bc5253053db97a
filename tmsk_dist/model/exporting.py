"""A model as an ONNX file, with the results that `predict` names, and what a reader needs to know of them."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from tmsk_dist import __version__
from tmsk_dist.errors import InputError
from tmsk_dist.export.graph import Graph, Value
from tmsk_dist.export.prediction import predictions
from tmsk_dist.inputs.kinds import label_values
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.readout import Readout
from tmsk_dist.store.backend.location import Folder
from tmsk_dist.store.hierarchy import refuse_inside_a_store

OPSET, IR_VERSION = 15, 8  # of 2021, so that runtimes of any age since can read it
MOST_BYTES = 2e9  # of a Protocol Buffer


def export_model(readout: Readout, outputs: Sequence[Any] | None, warning: str, path: str | os.PathLike[str]) -> None:
    path, graph, space = Path(path).expanduser(), Graph(), readout.surfaces[0].space
    if path.is_dir() or path.suffix.lower() != ".onnx":
        raise InputError(f"A model is exported as an ONNX file, but got {path}; give a file's name that ends in .onnx.")
    refuse_inside_a_store(path)
    means, factor = predictions(readout.surfaces, Value(graph, "x"))
    curves, results, described = iter(readout.curves.values()), [], {}
    for part in readout.parts(outputs):
        dims: dict[str, Any] = {} if outputs is None else {"output": part.names}
        if part.axis is None:
            values = means.take(readout.numbers)
        else:
            curve, dims = next(curves), {dim.name: list(dim.labels) for dim in part.axis.dims}
            level = np.where(np.isin(np.arange(len(curve.level)), curve.masked), np.nan, 0.0)
            values = (means.take(curve.places) @ curve.basis + curve.level).clip(*curve.bounds) + level
        name, shape = f"{part.prefix}prediction", [len(labels) for labels in dims.values()]
        graph.nodes.append(helper.make_node("Identity", [(values * factor).reshaped(*shape).name], [name]))
        results.append(helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["point", *shape]))
        described[name] = dims
    if graph.size > MOST_BYTES:
        raise InputError(
            f"This model has {graph.size / 1e9:.1f} GB of numbers, and an ONNX file holds {MOST_BYTES / 1e9:g} GB; fit "
            "fewer outputs, or keep it as a store with `save`."
        )
    x = helper.make_tensor_value_info("x", TensorProto.DOUBLE, ["point", len(space)])
    whole = helper.make_model(
        helper.make_graph(graph.nodes, "emulator", [x], results, graph.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="tmsk-dist",
        producer_version=__version__,
    )
    notes = {"inputs": _inputs(space), "outputs": described, "warning": warning}
    helper.set_model_props(whole, {key: json.dumps(note, default=_plain) for key, note in notes.items()})
    Folder(path.parent).write(path.name, whole.SerializeToString(), durable=False)


def _inputs(space: Space) -> list[dict[str, Any]]:
    """In the order of the columns. A choice is given as its code."""
    inputs = []
    for name, lower, upper in zip(space.names, space.lower.tolist(), space.upper.tolist(), strict=True):
        inputs.append({"name": name, "lower": lower, "upper": upper})
        if labels := space.choices.get(name):
            inputs[-1] |= {"choices": labels, "codes": label_values(labels).tolist()}
    return inputs


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.integer | np.floating | np.bool_) else str(label)
