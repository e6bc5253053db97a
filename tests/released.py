"""What the script that recorded the second release shares with the tests that hold later code to it."""

import inspect
import json
import tarfile
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

STORES = Path(__file__).parent / "formats" / "second_stores.tar.xz"
PICKLES = Path(__file__).parent / "release" / "second_pickles.tar.xz"
INTERFACE = Path(__file__).parent / "release" / "second_interface.json"


def unpack(archive, folder):
    with tarfile.open(archive) as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall(folder)
    return folder


def recorded(archive):
    with tarfile.open(archive) as packed:
        return json.load(packed.extractfile("answers.json"))


def answers_of(model, x):
    """What a model says at some points, by question and variable."""
    x = np.array(x)
    results = {
        "predict": model.predict(x, noise=True),
        "interval": model.interval(x, 0.9),
        "gradient": model.gradient(x),
        "covariance": model.covariance(x),
        "validation": model.validation.drop_vars("warning"),
    }
    return {
        f"{question}/{name}": values.values.tolist()
        for question, result in results.items()
        for name, values in (result if isinstance(result, xr.Dataset) else {"values": result}).items()
    }


def assert_answers(model, record, label=""):
    assert list(model.space.names) == record["inputs"]
    assert (model.outputs and list(model.outputs)) == record["outputs"]
    assert np.atleast_1d(model.validation["warning"]).tolist() == record["warnings"]
    answers = answers_of(model, record["x"])
    held = dict(record["answers"])
    if Path(label).stem in ("log", "logit"):  # the release's intervals did not pass through the transform
        del held["interval/lower"], held["interval/upper"]
        assert (np.diff([answers[f"interval/{part}"] for part in ("lower", "prediction", "upper")], axis=0) > 0).all()
    for name, expected in held.items():
        # A network works in single precision, whose rounding differs between processors. Some slopes are differences.
        tolerance = 1e-4 if "NetworkSurface" in record["surfaces"] else 1e-5 if "gradient" in name else 1e-6
        size = np.abs(np.nan_to_num(expected)).max()
        assert_allclose(answers[name], expected, rtol=tolerance, atol=tolerance * size, err_msg=name)


def parameters_of(function):
    """Each one's name, kind and default, the last as text, or None where it is required."""
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def commands():
    """For each command, its arguments in order, and whether each flag takes a value and may be repeated."""
    from typer.main import get_command

    from tmsk_dist.cli import app

    root = get_command(app)
    return {
        name: {
            "arguments": [[one.nargs, one.required] for one in command.params if one.param_type_name == "argument"],
            "flags": {
                flag: {"takes_value": not one.is_flag, "repeats": one.multiple, "required": one.required}
                for one in command.params
                if one.param_type_name == "option"
                for flag in (*one.opts, *one.secondary_opts)
            },
        }
        for name, command in {"": root, **root.commands}.items()
    }


def study_file_keys():
    """Each key as a dotted path, and each word that a key takes from a fixed list, as `key=word`."""
    from tmsk_dist.extension import EXTENSIONS
    from tmsk_dist.specification.study_file import schema as study_file

    schema = study_file(*EXTENSIONS.values()).model_json_schema()

    def below(node, path):
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        yield from (f"{path}={word}" for word in node.get("enum", ()))
        for key, inner in node.get("properties", {}).items():
            yield (dotted := f"{path}.{key}".lstrip("."))
            yield from below(inner, dotted)
        for inner in (
            *node.get("anyOf", ()),
            *node.get("oneOf", ()),
            node.get("items"),
            node.get("additionalProperties"),
        ):
            if isinstance(inner, dict):
                yield from below(inner, path)

    return sorted(set(below(schema, "")))
