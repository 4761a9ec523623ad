"""Trial runs on the sample, scored without a clean image by Monte Carlo SURE."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...methods.base import Method, Numbers, Runner
from ...numerics.once import once
from ...numerics.threads import parallel_map
from ..denoiser import Denoiser, Kept
from ..steps.repair import repaired
from .probe import NUDGE, Batch
from .sample import VOLUME_FACTOR, Sample

_BATCH_PIXELS = 1 << 17
_STRIDE = math.log(1.4)
_STEEP = 0.4
"""If the SURE of a neighbouring amount is higher by this fraction, the search halves its stride."""


def favour_structure(sample: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Importance sampling: at most ``count`` crops, and their weights. Those with contrast hold most of the error."""
    if count >= len(sample):
        return np.arange(len(sample)), np.ones(len(sample), np.float32)
    variance = np.array([np.var(crop[np.isfinite(crop)]) for crop in sample])
    order = np.argsort(variance, kind="stable")
    contrast = np.sqrt(variance[order] - variance.min())
    chance = 1 + contrast / (contrast.mean() or 1.0)
    for _ in range(8):
        chance = np.minimum(chance * count / chance.sum(), 1)
    picks = np.unique(np.searchsorted(np.cumsum(chance), (np.arange(count) + 0.5) * chance.sum() / count))
    return order[picks], (1 / chance[picks]).astype(np.float32)


class SampleTrial:
    """Answers a method's questions while it plans.

    For an estimate ``y + d(y)`` of data ``y`` with unit noise ``n``, the squared error is
    ``d**2 + 2 d n + n**2``. By Stein's lemma the middle term has the mean of ``b (d(y + e b) - d(y)) / e``,
    for a random probe ``b`` like the noise (Ramani, Blu and Unser, 2008).
    """

    def __init__(
        self,
        denoiser: Denoiser,
        sample: Sample,
        workers: int,
        tick: Callable[[float], None] | None = None,
        batches: list[Batch] | None = None,
        comparable: bool = False,
    ) -> None:
        """``batches`` stand in for the sample. ``comparable`` gives every method the same pixels and the same probe."""
        self.kept: list[Kept] = []
        self._given = batches
        self._pixels = Method.trial_pixels if comparable else denoiser.method.trial_pixels
        self._trust_level = comparable or denoiser.method.trusts_noise_level
        self.context = denoiser.context
        self.colours = len(denoiser.plan.noise)
        self._denoiser, self._sample = denoiser, sample
        self._workers, self._tick = workers, tick

    @once
    def _chosen(self) -> tuple[np.ndarray, np.ndarray]:
        crops, more = self._sample.crops, VOLUME_FACTOR if self.context.grid.z > 0 else 1
        return favour_structure(crops, max(self._pixels * more // crops[0].size, 2))

    @once
    def _batches(self) -> list[Batch]:
        if self._given is not None:
            return self._given
        volume = self.context.grid.z > 0
        (crops, noise, exact, *_), (chosen, shares) = self._sample, self._chosen
        size = 1 if volume else max(min(_BATCH_PIXELS // crops[0].size, len(chosen) // 2), 1)

        def prepare(first: int) -> Batch:
            part = slice(first, first + size)
            block = np.concatenate(crops[chosen[part]], axis=1)
            twin = np.concatenate(noise[chosen[part]], axis=1) if noise is not None and exact else None
            return Batch.of(self._denoiser, block, shares[part, None, None], first, twin, self._trust_level)

        return self.each(prepare, range(0, len(chosen), size))

    @property
    def pairs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [batch.given for batch in self._batches]

    def whole_sample(self) -> list[np.ndarray]:
        if self._given is not None or self.context.grid.z > 0:
            return [block for block, _ in self.pairs]
        return [self._denoiser.whitened(repaired(self._denoiser, np.concatenate(self._sample.crops, axis=1))[0]).white]

    def smaller(self, pixels: int) -> "SampleTrial":
        trial = SampleTrial(self._denoiser, self._sample, self._workers, self._tick, batches=self._given)
        trial._pixels, trial.kept = pixels, self.kept
        return trial

    def keep(self, results: Sequence[np.ndarray]) -> None:
        if self._given is None and self.colours == 1:
            count = 1 if self.context.grid.z > 0 else None  # Volumes cannot lie side by side.
            block = np.concatenate(self._sample.crops[self._chosen[0][:count]], axis=1)
            self.kept.append(Kept(block, np.concatenate(results[:count], axis=1)))

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return parallel_map(function, items, self._workers, self._tick)

    def _moments(
        self, run: Callable[[Any], list[np.ndarray]], pairs: Sequence[tuple[Any, Any]] | None = None
    ) -> np.ndarray:
        """The terms of SURE for each estimate's change ``d``, as the matrix ``[[d_j d_k, d_j n], [d_k n, n**2]]``."""

        def changes(batch: Batch, white: np.ndarray, given: Any) -> np.ndarray:
            return np.array([batch.whitened.colour(image - white) for image in run(given)])

        def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            """The inner product of each pair. Rows are summed in float32 for speed, and their sums in float64."""
            rows = [array.reshape(len(array), -1, array.shape[-1]) for array in (first, second)]
            return np.einsum("jrx,krx->jkr", *rows).sum(axis=-1, dtype=float)

        def measure(number: int) -> np.ndarray:
            batch = self._batches[number]
            plain, nudged = pairs[number] if pairs else batch.given
            change = changes(batch, batch.white, plain)
            cross = products(changes(batch, batch.nudged, nudged) - change, batch.weighted_probe[None]) / NUDGE
            return np.block([[products(change, change * batch.weight), cross], [cross.T, batch.noise_energy]])

        total = np.sum(self.each(measure, range(len(self._batches))), axis=0)
        return total / max(sum(batch.total_weight for batch in self._batches), 1e-30)

    def largest(self, measure: Callable[[np.ndarray], np.ndarray]) -> float:
        return float(max(self.each(lambda batch: measure(batch.white).max(), self._batches)))

    def risk_terms(
        self, run: Callable[[Any], list[np.ndarray]], pairs: Sequence[tuple[Any, Any]] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        moments = self._moments(run, pairs)
        if self._given is not None:  # Fused frames have only a part of the noise left.
            moments /= moments[-1, -1] or 1.0
        return moments[:-1, :-1], moments[-1, :-1]

    def _method(self, numbers: dict[str, float]) -> Runner:
        def run(block: np.ndarray, amount: float) -> np.ndarray:
            context = replace(self.context, numbers={**self.context.numbers, **numbers, "amount": amount})
            return self._denoiser.method.run(block, self._denoiser.parameters, context)[0]

        return run

    def risk(self, amount: float, run: Runner | None = None) -> float:
        """The estimated mean squared error, in units of the noise variance."""
        runner = run or self._method({})
        return float(self._moments(lambda block: [runner(block, amount)]).sum())

    def least_risk(
        self, start: float, low: float, high: float, run: Runner | None = None, numbers: Numbers | None = None
    ) -> float:
        risks: dict[float, float] = {}

        def at(step: float) -> float:
            if step not in risks:
                amount = start * math.exp(step * _STRIDE)
                risks[step] = (
                    self.risk(amount, run or self._method(numbers or {})) if low <= amount <= high else math.inf
                )
            return risks[step]

        step = 0.0
        direction = 1 if at(1) < at(0) else -1
        while at(step + direction) < at(step):
            step += direction
        stride = 1.0
        # Under heavy noise the risk is a narrow, lopsided valley, which a parabola fits only close up.
        while (
            stride > 0.3
            and _STEEP * max(at(step), 0.01) < max(at(step - stride), at(step + stride)) - at(step) < math.inf
        ):
            stride /= 2
            step = min((step, step - stride, step + stride), key=at)
        before, here, after = at(step - stride), at(step), at(step + stride)
        bend = before - 2 * here + after
        shift = stride * (before - after) / (2 * bend) if 0 < bend < math.inf else 0.0
        return round(start * math.exp((step + shift) * _STRIDE), 4)

    def for_power(self, power: float, run: Runner) -> float:
        def residual_power(amount: float) -> float:
            def measure(batch: Batch) -> np.ndarray:
                colours = [run(image, amount) for image in batch.white]
                return np.array([np.sum((batch.white - colours) ** 2 * batch.valid), batch.valid.sum()])

            total, count = np.sum(self.each(measure, self._batches), axis=0)
            return float(total / max(count, 1))

        low, high = 0.1, 6.4  # A flat image never leaves that much residual, and gets the upper bound.
        for _ in range(9):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if residual_power(middle) < power else (low, middle)
        return round(math.sqrt(low * high), 4)
