"""Our stores under Zarr's own tests, and under each of its codec pipelines."""

import asyncio
import inspect
from functools import wraps

import google_crc32c
import numpy as np
import pytest
import zarr
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.buffer import cpu
from zarr.registry import get_pipeline_class
from zarr.testing.store import StoreTests

from tmsk_dist.errors import StoreError
from tmsk_dist.store.backend.location import Folder
from tmsk_dist.store.backend.zarr_stores import CheckedStore, LocatedStore, WholeChunkStore
from tmsk_dist.store.hierarchy import Hierarchy


def with_own_loops(tests):
    """Zarr's tests are coroutines, which pytest does not run by itself."""

    def plain(test):
        return wraps(test)(lambda *arguments, **fixtures: asyncio.run(test(*arguments, **fixtures)))

    for name, test in inspect.getmembers(tests, inspect.iscoroutinefunction):
        if name.startswith("test_"):
            setattr(tests, name, plain(test))
    for name in dir(tests):  # these skip a store that has only asynchronous methods
        if name.startswith("test_") and "sync" in name.split("_"):
            setattr(tests, name, None)
    return tests


@with_own_loops
class TestLocatedStore(StoreTests):
    store_cls, buffer_cls = LocatedStore, cpu.Buffer

    async def set(self, store, key, value):
        (store.root.path / key).parent.mkdir(parents=True, exist_ok=True)
        (store.root.path / key).write_bytes(value.to_bytes())

    async def get(self, store, key):
        return cpu.Buffer.from_bytes((store.root.path / key).read_bytes())

    @pytest.fixture
    def store_kwargs(self, tmp_path):
        return {"root": Folder(tmp_path)}

    @pytest.fixture
    def store(self, open_kwargs):
        return asyncio.run(self.store_cls.open(**open_kwargs))

    @pytest.fixture
    def store_not_open(self, store_kwargs):
        return self.store_cls(**store_kwargs)

    def test_store_repr(self, store):
        assert repr(store) == f"{self.store_cls.__name__}('{store.root.path}')"

    def test_store_supports_writes(self, store):
        assert store.supports_writes

    def test_store_supports_listing(self, store):
        assert store.supports_listing


class Sealed:
    """Makes buffers that end in their checksum, as chunks do."""

    @staticmethod
    def from_bytes(data):
        data = data or b"never empty"
        return cpu.Buffer.from_bytes(data + google_crc32c.value(data).to_bytes(4, "little"))


class TestCheckedStore(TestLocatedStore):
    store_cls, buffer_cls = CheckedStore, Sealed
    # These expect a missing chunk to pass in silence, or compare with bytes that have no checksum.
    test_getsize_raises = test_get_many = None
    test_get_bytes = test_get_json = None

    def test_a_part_is_read_only_from_a_sound_chunk(self, store):
        store.root.write("c/0", Sealed.from_bytes(b"abcdef").to_bytes())
        assert asyncio.run(store.get("c/0", None, RangeByteRequest(1, 3))).to_bytes() == b"bc"
        assert asyncio.run(store.get("c/0", None, SuffixByteRequest(0))).to_bytes() == b""
        store.root.write("c/0", store.root.read("c/0").replace(b"f", b"g"))
        for key, fault in (("c/0", "altered"), ("c/1", "missing")):
            with pytest.raises(StoreError, match=fault):
                asyncio.run(store.get(key, None, RangeByteRequest(1, 3)))


class TestWholeChunkStore(TestLocatedStore):
    store_cls = WholeChunkStore
    # It reads nothing back.
    test_get = test_get_not_open = test_get_raises = test_get_many = test_get_partial_values = None
    test_getsize = test_getsize_prefix = test_serializable_store = test_set_if_not_exists = None
    test_get_bytes = test_get_json = None


PIPELINES = [
    "BatchedCodecPipeline",
    *["FusedCodecPipeline"] * (tuple(map(int, zarr.__version__.split(".")[:2])) >= (3, 4)),
]


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_each_pipeline_writes_reads_and_notices_damage(tmp_path, pipeline):
    values = np.arange(1, 11)
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{pipeline}"}):
        assert get_pipeline_class().__name__ == pipeline
        store = Hierarchy.open_or_new(Folder(tmp_path))
        for rows in (6, 10):
            store.extend("runs/point", values[:rows], chunk_rows=4)
            store.commit()
        assert Hierarchy.open(store.root).read("runs/point").tolist() == values.tolist()
        assert zarr.open_array(tmp_path / "runs/point", mode="r")[:].tolist() == values.tolist()
        (tmp_path / "runs/point/c/1").unlink()
        with pytest.raises(StoreError, match="is missing"):
            store.read("runs/point")
