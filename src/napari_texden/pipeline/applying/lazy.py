"""Applying a recipe as a dask graph, for data that is not in memory."""

import itertools
import math
import operator
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays.layout import Region
from ...numerics.memory import return_large_arrays
from ..per_slice import lazily
from ..planning.sample import Source
from ..progress import Progress
from ..steps.base import Outputs, Read
from .finishing import Finishing, finished
from .job import Findings, Job
from .tiles import overlap, shape_of, within

Index = tuple[int, ...]
Task = tuple[Any, ...]
"""A function and its arguments. With plain tuples, dask can pick the tasks it needs without building all the others."""
_TILES_PER_SIDE = 2
"""A chunk of a slice spans so many tiles along Y and X, which keeps the tasks few and each of them quick."""


def apply_lazily(source: Source, prior: Any, job: Job) -> tuple[Outputs, Read]:
    """The outputs as dask arrays that share one task for each chunk, and a reader that gives other arrays alike."""
    from dask.base import tokenize  # Slow to import.
    from dask.highlevelgraph import HighLevelGraph

    layout = job.layout
    cuts = list(job.tiling.cuts)
    for axis in () if layout.volumetric or layout.temporal else layout.spatial:
        cuts[axis] = (*cuts[axis][:-1][::_TILES_PER_SIDE], cuts[axis][-1])
    chunks = tuple(tuple(np.diff(edges).tolist()) for edges in cuts)
    arrays = [None if array is None else lazily(array, chunks) for array in (source.image, prior, source.difference)]
    image, protect, difference = (
        None if a is None else (a.name, [np.cumsum((0, *n)) for n in a.chunks]) for a in arrays
    )
    given = [array for array in arrays if array is not None]
    name = "texden-" + tokenize([getattr(a, "name", None) for a in arrays], job.recipe.to_json(), layout.axes)

    counts = tuple(map(len, chunks))
    runner = _Runner(job)
    # The chunks of a slice, or of a run of frames, share one look at it.
    shared = layout.spatial[layout.temporal :]

    def region_at(index: Index) -> Region:
        return tuple(slice(cuts[axis][i], cuts[axis][i + 1]) for axis, i in enumerate(index))

    def look(index: Index) -> Task:
        region = region_at(index)
        spans = zip(*[window for *_, window in job.windows(region)] or [region], strict=True)
        held = tuple(slice(min(part.start for part in parts), max(part.stop for part in parts)) for parts in spans)
        return partial(runner.look, region, held), _parts(image, held), _parts(difference, held)

    def run(index: Index) -> Task:
        region = region_at(index)
        found = (f"{name}-look", *(0 if axis in shared else i for axis, i in enumerate(index)))
        held = job.tiling.with_margin(region)
        return partial(runner, region), found if looks else {}, _parts(image, held), _parts(protect, held)

    graph = HighLevelGraph.merge(*(array.dask for array in given))
    below = {array.name for array in given}
    layers: dict[str, Mapping[Any, Any]] = dict(graph.layers)
    needs = dict(graph.dependencies)
    if looks := job.looks:
        fewer = tuple(1 if axis in shared else count for axis, count in enumerate(counts))
        layers[f"{name}-look"] = _OnDemand(f"{name}-look", fewer, look)
        needs[f"{name}-look"] = below
    layers[name] = _OnDemand(name, counts, run)
    needs[name] = below | ({f"{name}-look"} if looks else set())
    outputs = _picked(name, job.names, chunks, layers, needs)
    return outputs, lambda array: lazily(arrays[0] if array is source.image else array, chunks).rechunk(chunks)


def finish_lazily(outputs: Outputs, finishing: Finishing) -> Outputs:
    """The outputs after a last step, with a chunk for each of its tiles."""
    denoised, cuts = outputs["denoised"], finishing.tiling.cuts
    name, edges = f"{denoised.name}-finished", [np.cumsum((0, *lengths)) for lengths in denoised.chunks]
    chunks, parts = tuple(tuple(np.diff(at).tolist()) for at in cuts), (denoised.name, edges)

    def run(index: Index) -> Task:
        region = tuple(slice(cuts[axis][i], cuts[axis][i + 1]) for axis, i in enumerate(index))
        return partial(_finish, finishing, region), _parts(parts, finishing.tiling.with_halo(region))

    layers = dict(denoised.dask.layers) | {name: _OnDemand(name, tuple(map(len, chunks)), run)}
    needs = dict(denoised.dask.dependencies) | {name: {denoised.name}}
    return finished(outputs, _picked(name, ("denoised", "residual"), chunks, layers, needs))


def _finish(finishing: Finishing, region: Region, parts: Any) -> Outputs:
    return_large_arrays()
    held = finishing.tiling.with_halo(region)
    return finishing.run(_assemble(held, parts), held, region)


def _picked(name: str, outputs: Sequence[str], chunks: Any, layers: dict[str, Any], needs: dict[str, Any]) -> Outputs:
    """A dask array for each of the outputs that the tasks of the layer ``name`` return together."""
    import dask.array as da  # Slow to import.
    from dask.highlevelgraph import HighLevelGraph

    def pick(output: str, index: Index) -> Task:
        return operator.getitem, (name, *index), output

    arrays, counts = {}, tuple(map(len, chunks))
    for output in outputs:
        own = f"{name}-{output}"
        graph = HighLevelGraph(layers | {own: _OnDemand(own, counts, partial(pick, output))}, needs | {own: {name}})
        arrays[output] = da.Array(graph, own, chunks, meta=np.empty((0,) * len(chunks), np.float32))
    return arrays


class _OnDemand(Mapping[Any, Task]):
    """A plain dask graph with one task for each chunk, made only when it is asked for."""

    def __init__(self, name: str, counts: Index, make: Callable[[Index], Task]) -> None:
        self._name, self._counts, self._make = name, counts, make

    def __contains__(self, key: Any) -> bool:
        ours = isinstance(key, tuple) and len(key) == len(self._counts) + 1 and key[0] == self._name
        return ours and all(0 <= i < count for i, count in zip(key[1:], self._counts, strict=True))

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        return self._make(key[1:])

    def __iter__(self) -> Iterator[Any]:
        return itertools.product([self._name], *map(range, self._counts))

    def __len__(self) -> int:
        return math.prod(self._counts)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def reporting(progress: Progress | None) -> AbstractContextManager[Any]:
    """A context in which dask's local schedulers report to ``progress``, which may raise to stop them."""
    if progress is None or "dask" not in sys.modules:  # Then no array is lazy.
        return nullcontext()
    from dask.callbacks import Callback

    def report(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        progress(done / (done + sum(len(state[part]) for part in ("ready", "waiting", "running"))))

    return Callback(posttask=report)


def _parts(array: tuple[str, list[np.ndarray]] | None, region: Region) -> list[Any] | None:
    """Where each chunk that a region touches lies, and its key, from an array's name and the edges of its chunks."""
    if array is None:
        return None
    name, edges = array
    ranges = [
        range(int(np.searchsorted(e, part.start, "right")) - 1, int(np.searchsorted(e, part.stop, "left")))
        for e, part in zip(edges, region, strict=True)
    ]
    indices = list(itertools.product(*ranges))
    places = [tuple(slice(int(e[i]), int(e[i + 1])) for e, i in zip(edges, at, strict=True)) for at in indices]
    return [places, [(name, *index) for index in indices]]


class _Runner:
    """The function of every task. They all share it, so the recipe is in the graph once."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def look(self, region: Region, held: Region, image: Any, difference: Any) -> Findings:
        layout = replace(self._job.layout, shape=shape_of(held))
        return self._job.look(Source(_assemble(held, image), layout, _assemble(held, difference)), held, region)

    def __call__(self, region: Region, own: Findings, image: Any, prior: Any) -> Outputs:
        if self._job.layout.temporal:
            return_large_arrays()
        held = self._job.tiling.with_margin(region)
        return self._job.run(_assemble(held, image), _assemble(held, prior), held, region, own)[0]


def _assemble(region: Region, parts: Any) -> Any:
    if parts is None:
        return None
    places, chunks = parts
    result = np.empty(shape_of(region), chunks[0].dtype)
    for place, chunk in zip(places, chunks, strict=True):
        shared = overlap(place, region)
        result[within(shared, region)] = chunk[within(shared, place)]
    return result
