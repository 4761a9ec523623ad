"""Applying a recipe as a dask graph, for data that is not in memory."""

import itertools
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.callbacks import Callback
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from ...arrays.layout import Region
from ...arrays.sources import as_dask
from ..progress import Progress
from ..recipe import Recipe
from .job import Job
from .tiles import shape_of, within

_TILES_PER_SIDE = 2
"""Tiles along Y and along X of a slice's chunk: few tasks, each of which is still quick."""


def apply_lazily(image: Any, prior: Any, recipe: Recipe, job: Job) -> list[da.Array]:
    """Denoised, residual and maps as dask arrays that share one task for each chunk."""
    cuts = list(job.tiling.cuts)
    for axis in () if job.layout.volumetric else job.layout.spatial:
        cuts[axis] = (*cuts[axis][:-1][::_TILES_PER_SIDE], cuts[axis][-1])
    chunks = tuple(tuple(np.diff(edges).tolist()) for edges in cuts)
    sources = [as_dask(array, chunks) for array in (image, prior) if array is not None]
    name = "texden-" + tokenize([source.name for source in sources], recipe.to_json(), job.layout.axes)
    edges = [[np.cumsum((0, *sizes)) for sizes in source.chunks] for source in sources]

    tasks: dict[Any, Any] = {}
    runner = _Runner(job)
    for index in np.ndindex(*map(len, chunks)):
        region = tuple(slice(cuts[axis][i], cuts[axis][i + 1]) for axis, i in enumerate(index))
        parts = [_parts(s.name, e, job.with_halo(region)) for s, e in zip(sources, edges, strict=True)]
        key = (name, 0, *index)
        tasks[key] = Task(key, runner, region, *itertools.chain(*parts))
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=sources)
    together = da.Array(graph, name, ((job.layers,), *chunks), meta=np.empty((0,) * (len(chunks) + 1), "f4"))
    return list(together)


def reporting(progress: Progress | None) -> Callback:
    """A context in which dask's local schedulers report to ``progress``, which may raise to stop them."""

    def report(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        if progress is not None:
            done = len(state["finished"])
            progress(done / (done + sum(len(state[part]) for part in ("ready", "waiting", "running"))))

    return Callback(posttask=report)


def _parts(name: str, edges: list[np.ndarray], region: Region) -> tuple[list[Region], List]:
    """The chunks that a region touches: where each lies, and a reference to it."""
    ranges = [
        range(int(np.searchsorted(e, part.start, "right")) - 1, int(np.searchsorted(e, part.stop, "left")))
        for e, part in zip(edges, region, strict=True)
    ]
    indices = list(itertools.product(*ranges))
    places = [tuple(slice(int(e[i]), int(e[i + 1])) for e, i in zip(edges, index, strict=True)) for index in indices]
    return places, List(*(TaskRef((name, *index)) for index in indices))


class _Runner:
    """The function of every task. They all share it, so the recipe is in the graph once."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __call__(self, region: Region, *parts: Any) -> np.ndarray:
        held = self._job.with_halo(region)
        data, *prior = (_assemble(held, *parts[i : i + 2]) for i in range(0, len(parts), 2))
        return np.stack(self._job.run(data, prior[0] if prior else None, held, region))


def _assemble(region: Region, places: list[Region], chunks: list[np.ndarray]) -> np.ndarray:
    result = np.empty(shape_of(region), chunks[0].dtype)
    for place, chunk in zip(places, chunks, strict=True):
        shared = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(place, region, strict=True))
        result[within(shared, region)] = chunk[within(shared, place)]
    return result
