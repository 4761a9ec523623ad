"""Applying a recipe as a dask graph, for data that is not in memory."""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.callbacks import Callback
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from ...arrays.layout import Region
from ...arrays.sources import as_dask
from ..planning.sample import Source
from ..progress import Progress
from .job import Findings, Job
from .tiles import overlap, shape_of, within

_TILES_PER_SIDE = 2
"""Tiles along Y and along X of a slice's chunk: few tasks, each of which is still quick."""


def apply_lazily(source: Source, prior: Any, job: Job) -> list[da.Array]:
    """Denoised, residual and maps as dask arrays that share one task for each chunk."""
    layout, cuts = job.layout, list(job.tiling.cuts)
    for axis in () if layout.volumetric or layout.temporal else layout.spatial:
        cuts[axis] = (*cuts[axis][:-1][::_TILES_PER_SIDE], cuts[axis][-1])
    chunks = tuple(tuple(np.diff(edges).tolist()) for edges in cuts)
    arrays = [None if array is None else as_dask(array, chunks) for array in (source.image, prior, source.difference)]
    image, protect, difference = (None if array is None else _Chunked.of(array) for array in arrays)
    given = [array for array in arrays if array is not None]
    name = "texden-" + tokenize([getattr(a, "name", None) for a in arrays], job.recipe.to_json(), layout.axes)

    tasks: dict[Any, Any] = {}
    runner = _Runner(job)
    for index in np.ndindex(*map(len, chunks)):
        region = tuple(slice(cuts[axis][i], cuts[axis][i + 1]) for axis, i in enumerate(index))
        own: Any = {}
        if looked := job.looked_at(region):  # The chunks of a slice, or of a run of frames, share one look at it.
            key = (
                f"{name}-look",
                *(0 if axis in layout.spatial[layout.temporal :] else i for axis, i in enumerate(index)),
            )
            if key not in tasks:
                tasks[key] = Task(key, runner.look, region, looked, _parts(image, looked), _parts(difference, looked))
            own = TaskRef(key)
        key, held = (name, 0, *index), job.with_halo(region)
        tasks[key] = Task(key, runner, region, own, _parts(image, held), _parts(protect, held))
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=given)
    together = da.Array(graph, name, ((job.layers,), *chunks), meta=np.empty((0,) * (len(chunks) + 1), "f4"))
    return list(together)


def reporting(progress: Progress | None) -> Callback:
    """A context in which dask's local schedulers report to ``progress``, which may raise to stop them."""

    def report(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        if progress is not None:
            done = len(state["finished"])
            progress(done / (done + sum(len(state[part]) for part in ("ready", "waiting", "running"))))

    return Callback(posttask=report)


class _Chunked(NamedTuple):
    name: str
    edges: list[np.ndarray]

    @classmethod
    def of(cls, array: da.Array) -> "_Chunked":
        return cls(array.name, [np.cumsum((0, *sizes)) for sizes in array.chunks])


def _parts(array: _Chunked | None, region: Region) -> List | None:
    """The chunks that a region touches: where each lies, and a reference to it."""
    if array is None:
        return None
    ranges = [
        range(int(np.searchsorted(e, part.start, "right")) - 1, int(np.searchsorted(e, part.stop, "left")))
        for e, part in zip(array.edges, region, strict=True)
    ]
    indices = list(itertools.product(*ranges))
    places = [tuple(slice(int(e[i]), int(e[i + 1])) for e, i in zip(array.edges, at, strict=True)) for at in indices]
    return List(places, List(*(TaskRef((array.name, *index)) for index in indices)))


class _Runner:
    """The function of every task. They all share it, so the recipe is in the graph once."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def look(self, region: Region, held: Region, image: Any, difference: Any) -> Findings:
        layout = replace(self._job.layout, shape=shape_of(held))
        return self._job.look(Source(_assemble(held, image), layout, _assemble(held, difference)), held, region)

    def __call__(self, region: Region, own: Findings, image: Any, prior: Any) -> np.ndarray:
        held = self._job.with_halo(region)
        return np.stack(self._job.run(_assemble(held, image), _assemble(held, prior), held, region, own)[0])


def _assemble(region: Region, parts: Any) -> np.ndarray | None:
    if parts is None:
        return None
    places, chunks = parts
    result = np.empty(shape_of(region), chunks[0].dtype)
    for place, chunk in zip(places, chunks, strict=True):
        shared = overlap(place, region)
        result[within(shared, region)] = chunk[within(shared, place)]
    return result
