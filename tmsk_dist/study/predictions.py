"""Prediction sets: each worker gets or makes its own block of points, and writes its own chunks of results."""

import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import fields
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.cluster.threads import one_thread
from tmsk_dist.cluster.workers import Workers
from tmsk_dist.designs.sampling import random_points
from tmsk_dist.errors import ClusterError, InputError
from tmsk_dist.execution.worker_checks import cannot_see
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.model import Model, completed, evaluate, parts_of, solved_parts, warning_of
from tmsk_dist.model.readout import Part
from tmsk_dist.model.results import Request
from tmsk_dist.model.slices import TAKEN_NAMES, Slice
from tmsk_dist.specification.identity import file_fingerprint, fingerprint
from tmsk_dist.specification.specification import Specification
from tmsk_dist.specification.tables import PredictTable
from tmsk_dist.store import layout
from tmsk_dist.store.backend.location import Folder, Location, is_within
from tmsk_dist.store.backend.zarr_stores import METADATA
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.naming import array_names, put_coordinates
from tmsk_dist.store.record import curve_dimensions
from tmsk_dist.study.point_files import InMemory, Labels, PointSource, open_points
from tmsk_dist.terms import spelling

PREDICTION_STREAM = 3
DECLARED = layout.GROUPS["predictions"]
RESERVED = {*DECLARED, *(dim for variable in DECLARED.values() for dim in variable.dims)}
TASK_SECONDS = 1.0  # a task costs the driver about 10 ms, so quick blocks share one


class Target(NamedTuple):
    """An array of a set, which holds some `columns` of one `result`."""

    result: str
    columns: slice | int
    variable: layout.Variable
    shape: tuple[int, ...]  # of one point's entries


class MadePoints(PointSource):
    """Points that a worker generates. The space is not pickled, since the worker has it from the model."""

    space: Space

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "space"}


class RandomPoints(MadePoints):
    def __init__(self, space: Space, count: int, stream: list[int], levels: int | None) -> None:
        self.space, self.count, self.stream, self.levels = space, count, stream, levels

    def rows(self, block: slice) -> Floats:
        return random_points(self.space, self.stream, block.start, block.stop, self.levels)


class SlicePoints(Slice, PointSource):
    keep = False

    def __init__(self, space: Space, table: PredictTable, name: str) -> None:
        super().__init__(space, table.slice or (), table.at, table.size, f"predict.{name}")
        taken = [*TAKEN_NAMES, *("lower", "upper") * bool(table.interval), *["noise"] * table.noise]
        self.dims = array_names(self.dims, taken, "input")


class PredictionSet:
    def __init__(self, name: str, spec: Specification, space: Space) -> None:
        self.name, self.spec, self.space = name, spec, space
        self.table, self.group = spec.predict[name], f"predictions/{name}"
        root, points = spec.store, self.table.points
        if points and isinstance(root, Folder) and is_within(spec.resolve(points), root.path / self.group):
            raise InputError(f"predict.{name} would overwrite its own points, {points}; give it another name.")
        file = self.table.points and file_fingerprint(spec.resolve(self.table.points))
        self.request = fingerprint(self.table.model_dump(exclude_defaults=True), file)
        asked = self.table.model_dump(include={field.name for field in fields(Request)})
        self.wanted = Request(**asked, seed=spec.seed)
        self._source: PointSource | None = None

    def is_asked_as_before(self, store: Hierarchy) -> bool:
        return store.group_attrs(self.group).get("request") == self.request

    def is_current(self, store: Hierarchy) -> bool:
        same_model = store.group_attrs(self.group).get("model") == store.group_attrs("model")["fingerprint"]
        return same_model and self.is_asked_as_before(store)

    def source(self) -> PointSource:
        """Its points. The first call checks the set, and raises if it is invalid."""
        if self._source is None:
            table = self.table
            if table.points is not None:
                with spelling({"allow_outside": f"allow_outside = true in [predict.{self.name}]"}):
                    self._source = open_points(self.spec.resolve(table.points), self.space, table.allow_outside)
            elif table.random is not None:
                stream = [self.spec.seed, PREDICTION_STREAM, *self.name.encode()]
                self._source = RandomPoints(self.space, table.random, stream, table.levels)
                self._require_disk(8.0 * table.random * (len(self.space) * (1 + table.gradient) + 2))
            else:
                self._source = SlicePoints(self.space, table, self.name)
            self.wanted.check_size(self._source.count)
        return self._source

    def write(self, store: Hierarchy, model: Model, workers: Workers, advance: Callable[[int], None]) -> None:
        """Nothing of it shows in the store until all of it is there."""
        self.wanted = completed(model, self.wanted)
        source, wanted, parts, d = self.source(), self.wanted, parts_of(model), len(self.space)
        width = max(d, parts[-1].columns.stop * (1 + d * wanted.gradient)) if parts[-1].axis else d
        blocks = source.blocks(width, wanted.is_joint)
        store.make_room(self.group)
        marks = {"request": self.request, "model": store.group_attrs("model")["fingerprint"]}
        store.set_group(self.group, marks | {"warning": warning_of(model)})
        targets, arrays = self._targets(store, parts), {}
        if not isinstance(source, SlicePoints):
            for name, (result, columns, variable, shape) in targets.items():
                array = store.declare(f"{self.group}/{name}", (source.count, *shape), blocks[0].stop, variable)
                store.clear(f"{self.group}/{name}")
                arrays[name] = array, result, columns
            if source.keep or wanted.gradient:
                store.put(f"{self.group}/input", self.space.names)
            self._put_labels(store, source.labels())
        returned = self._spread(blocks, model, store.root, arrays, workers, advance)
        if not all(store.has_every_chunk(f"{self.group}/{name}") for name in arrays):
            raise ClusterError(cannot_see("A worker", store.root, "it has another folder at that path"))
        if isinstance(source, SlicePoints):
            results = {name: np.concatenate([block[name] for block in returned]) for name in returned[0]}
            self._put_slice(store, source, targets, results)
        store.commit()

    def _targets(self, store: Hierarchy, parts: list[Part]) -> dict[str, Target]:
        """Each array of the set. Their last dimension's coordinates are written here."""
        source, d = self.source(), len(self.space)
        slice_dims = getattr(source, "dims", ())
        dims = curve_dimensions({part.prefix: part.axis for part in parts if part.axis}, [*RESERVED, *slice_dims])
        targets = {"x": Target("x", slice(None), DECLARED["x"], (d,))} if source.keep else {}
        shapes = self.wanted.shapes(source.count, d)
        if shapes.pop("success", None) is not None:
            targets["success"] = Target("success", 0, DECLARED["success"], ())
        for part in parts:
            if part.axis is None:
                store.put(f"{self.group}/output", part.names)
            else:
                for axis, dim in zip(part.axis.dims, dims[part.prefix], strict=True):
                    put_coordinates(store, self.group, dim, axis)
            last, sizes = (["output"], [len(part.names)]) if part.axis is None else (dims[part.prefix], part.axis.shape)
            for result, shape in shapes.items():
                variable = DECLARED[result]._replace(dims=(*DECLARED[result].dims[:-1], *last))
                (name,) = array_names([part.prefix + result], [*targets, *chain(*dims.values()), *slice_dims], "own")
                if name != part.prefix + result:
                    variable = variable._replace(true_name=part.prefix + result)
                targets[name] = Target(result, part.columns, variable, (*shape, *sizes))
        return targets

    def _spread(
        self,
        blocks: list[slice],
        model: Model,
        store: Location,
        arrays: dict[str, Any],
        workers: Workers,
        advance: Callable[[int], None],
    ) -> list[Any]:
        """What `_predict_block` returns for each block, in order."""
        source, block_seconds, left = self.source(), TASK_SECONDS, len(blocks)

        def batches() -> Iterator[tuple[Any, ...]]:
            first = 0
            while first < len(blocks):
                # They shrink towards the end, so that the workers finish together.
                size = min(TASK_SECONDS / block_seconds, (len(blocks) - first) / (3 * max(workers.slots(), 1)))
                size = 1 if isinstance(source, InMemory) else max(1, int(size))  # its points travel with the task
                batch, first = blocks[first : first + size], first + size
                yield source.for_block(slice(batch[0].start, batch[-1].stop)), batch, self.wanted, store, arrays

        def on_result(result: tuple[list[slice], Any, float]) -> None:
            nonlocal block_seconds, left
            batch, _, seconds = result
            advance(batch[-1].stop - batch[0].start)
            block_seconds, left = max(seconds / len(batch), 1e-6), left - len(batch)
            workers.want_for(left, block_seconds)

        results = workers.map(_predict_batch, solved_parts(model), batches(), on_result)
        return [returned for _, values, _ in results for returned in values]

    def _put_labels(self, store: Hierarchy, labels: Labels) -> None:
        taken = {*RESERVED, *(path.rpartition("/")[2] for path in store.below(self.group))}
        for name, (given, values) in zip(array_names([n for n, _ in labels], taken, "given"), labels, strict=True):
            dtype = "str" if values.dtype == object else values.dtype.name
            store.put(f"{self.group}/{name}", values, variable=layout.Variable(("point",), dtype, given))

    def _put_slice(
        self, store: Hierarchy, source: SlicePoints, targets: dict[str, Target], results: dict[str, Floats]
    ) -> None:
        for dim, name, axis in zip(source.dims, source.names, source.coordinates().values(), strict=False):
            axis, dtype = (list(map(str, axis)), "str") if axis.dtype == object else (axis.astype(float), "float64")
            store.put(f"{self.group}/{dim}", axis, variable=layout.Variable((dim,), dtype, name))
        for name, (result, columns, variable, shape) in targets.items():
            values, variable = results[result][..., columns], variable._replace(dims=(*source.dims, *variable.dims[1:]))
            store.put(f"{self.group}/{name}", values.reshape(*source.shape, *shape), variable=variable)

    def _require_disk(self, needed: float) -> None:
        if not isinstance(store := self.spec.store, Folder):
            return
        free = shutil.disk_usage(next(p for p in store.path.parents if p.exists())).free
        if needed > free:
            raise InputError(
                f"predict.{self.name} needs {needed / 1e9:,.3g} GB of disk and {free / 1e9:,.3g} GB is free; "
                "ask for fewer points."
            )


def _predict_batch(
    solved: tuple[Any, ...], order: tuple[Any, ...]
) -> tuple[list[slice], list[dict[str, Floats] | None], float]:
    source, batch, wanted, store, arrays = order
    model, began = Model(*solved), time.monotonic()
    values = [_predict_block(model, source, block, wanted, store, arrays) for block in batch]
    return batch, values, time.monotonic() - began


def _predict_block(
    model: Model, source: PointSource, block: slice, wanted: Request, store: Location, arrays: dict[str, Any]
) -> dict[str, Floats] | None:
    """Writes whole chunks, so it is safe to repeat. With no arrays to write, it returns the values."""
    if arrays and not store.exists(METADATA):  # a worker that joined late was not asked
        raise ClusterError(cannot_see("A worker", store, "it does not see it"))
    if isinstance(source, MadePoints):
        source.space = model.space
    with one_thread():
        x = source.rows(block)
        values = evaluate(model, x, wanted, block.start)
        for array, result, columns in arrays.values():
            array[block] = (values | {"x": x})[result][..., columns].reshape(len(x), *array.shape[1:])
    return None if arrays else values
