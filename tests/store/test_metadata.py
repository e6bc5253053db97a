"""Metadata that make no sense give a `StoreError`, and nothing is written."""

import json
import shutil
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from studies import command

import tmsk_dist as tmsk

GONE = object()
NODES = ("consolidated_metadata", "metadata")
POINT = (*NODES, "runs/point")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    np.savetxt(
        folder / "runs.csv", np.random.default_rng(0).random((12, 3)), delimiter=",", header="a,b,y", comments=""
    )
    assert command("fit", folder / "runs.csv", "--set", "model.kernel=smooth")[0] == 0
    return folder / "runs.zarr"


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("attributes", "format_version"), [2]),
        (("attributes", "identity"), GONE),
        (("attributes", "settings", "budget"), None),
        (("attributes", "outputs"), 7),
        (("attributes", "outputs"), ["y", "z"]),
        (("attributes", "curves"), {"y": ["t"]}),
        (("attributes", "data", "sources"), "x"),
        (NODES[:1], [1]),
        (NODES, "x"),
        ((*NODES, "runs"), GONE),
        ((*NODES, "runs/value"), GONE),
        ((*NODES, "runs/\ud800"), {}),
        ((*NODES, "design", "attributes", "rounds"), -1),
        ((*NODES, "inputs", "attributes", "choices"), {"c": ["x"]}),
        ((*NODES, "inputs", "attributes", "constraints"), ["a <"]),
        ((*NODES, "model", "attributes"), {}),
        ((*NODES, "model/surface_0", "attributes", "arrays"), {}),
        ((*NODES, "design/x", "shape"), [10**12, 2]),
        ((*NODES, "design/x", "chunk_grid", "configuration", "chunk_shape"), [10**12, 2]),
        (POINT, None),
        ((*POINT, "shape"), [5]),
        ((*POINT, "shape"), []),
        ((*POINT, "data_type"), "float32"),
        ((*POINT, "fill_value"), {}),
        ((*POINT, "codecs"), [{"name": "pickle"}]),
        ((*POINT, "chunk_grid", "configuration", "chunk_shape"), [0]),
    ],
    ids=lambda given: "gone" if given is GONE else ascii(given[-2:] if isinstance(given, tuple) else given),
)
def test_false_metadata_are_refused(fitted, tmp_path, place, value):
    store = shutil.copytree(fitted, tmp_path / "runs.zarr")
    document = json.loads((store / "zarr.json").read_text())
    table = reduce(getitem, place[:-1], document)
    table[place[-1]] = value
    if value is GONE:
        del table[place[-1]]
    (store / "zarr.json").write_text(json.dumps(document))

    def read_all():
        study = tmsk.open_study(store)
        return study.status(), study.runs(), study.model.predict([[0.5, 0.5]])

    with pytest.raises(tmsk.StoreError, match=r"zarr\.json|format version|consolidate_metadata"):
        read_all()


def test_metadata_that_are_nested_too_deeply_are_refused(fitted, tmp_path):
    store = shutil.copytree(fitted, tmp_path / "runs.zarr")
    (store / "zarr.json").write_text("[" * 100_000)
    with pytest.raises(tmsk.StoreError, match="unreadable"):
        tmsk.open_study(store)
