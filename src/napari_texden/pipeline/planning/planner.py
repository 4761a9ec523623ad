"""Planning: look at a sample, and fix every global number in a recipe."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays.layout import Layout, as_image, parse_axes
from ...methods import METHODS, get_method
from ...methods.base import Context, Method, Parameters
from ...noise.estimate import Estimate, estimate
from ...noise.model import NoiseModel
from ...numerics.threads import parallel_map
from ..applying.block import Denoiser
from ..options import NOISE_NAMES, Options
from ..progress import Progress, check_workers, part_of
from ..recipe import Plan, Recipe, check_parameters, grid_of, with_strength
from .sample import take_sample
from .trial import SampleTrial


def kind_to_estimate(choice: str, method: Method[Any], parameters: Parameters, preset: str | None) -> str:
    """What a name given as ``noise`` means for this run. The papers, and a stated weight, assume white noise."""
    if choice == "auto":
        choice = method.needs_noise(parameters) or choice
    plain = preset == "paper" or method.fixed_scale(parameters) is not None
    return "white" if plain and choice in ("auto", "gaussian") else choice


def survey_noise(
    image: Any, *, axes: str | None = None, kind: str = "auto", volumetric: bool = False
) -> list[Estimate]:
    """Each channel's noise model with the measurements behind it, in the order that ``noise=`` takes."""
    image = as_image(image)
    layout = Layout(parse_axes(axes, len(image.shape), volumetric), image.shape, volumetric)
    _check_positive(image, [kind])
    samples = (take_sample(image, layout, index) for index in range(math.prod(layout.plan_shape)))
    return [estimate(crops, kind, volume=volumetric) for sample in samples for crops in sample.swapaxes(0, 1)]


def plan(image: Any, options: Options, workers: int | None = None, progress: Progress | None = None) -> Recipe:
    """The recipe that :func:`napari_texden.denoise` would use for these options."""
    method, preset, volumetric = options.method, options.preset, options.volumetric
    image, chosen = as_image(image), get_method(method)
    if volumetric and not chosen.volumetric:
        able = ", ".join(name for name, other in METHODS.items() if other.volumetric)
        raise ValueError(f"{method} is a 2D method. Run it slice by slice, or use a volumetric one: {able}.")
    settings = check_parameters(method, {**_preset(chosen, preset), **options.parameters})
    axes = parse_axes(options.axes, len(image.shape), volumetric)
    layout = Layout(axes, image.shape, bool(volumetric), bool(options.per_slice), chosen.couples_channels(settings))
    draft = Recipe.model_construct(
        method=method,
        preset="paper" if preset else None,
        parameters=settings.model_dump(),
        axes=axes,
        volumetric=layout.volumetric,
        spacing=_voxel(options.spacing, layout) if volumetric else None,
        per_slice=layout.per_slice,
        needs_prior=options.needs_prior,
        plans=(),
    )
    draft = with_strength(draft, options.strength)
    choices = _noise_choices(options.noise, layout, chosen.needs_noise(settings))
    _check_positive(image, choices)
    planner = _Planner(image, layout, draft, chosen, settings, choices, check_workers(workers))

    # Slices planned alone share the threads; a few channels each use all of them for their trials.
    indices = range(math.prod(layout.plan_shape))
    if layout.per_slice:
        plans = parallel_map(planner.plan, indices, planner.workers, progress)
    else:
        plans = [planner.plan(index, part_of(progress, *[index / len(indices)] * 2)) for index in indices]
    return Recipe(**{**dict(draft), "plans": plans})


@dataclass(frozen=True)
class _Planner:
    image: Any
    layout: Layout
    draft: Recipe
    method: Method[Any]
    parameters: Parameters
    choices: list[str | NoiseModel]
    workers: int

    def plan(self, index: int, tick: Progress | None = None) -> Plan:
        layout = self.layout
        sample = parallel_map(lambda i: take_sample(self.image, layout, i), [index], 1, tick)[0]
        position = dict(zip(layout.planned, np.unravel_index(index, layout.plan_shape), strict=True))
        first = int(position.get(layout.axes.find("C"), 0)) * layout.colour_count
        channels = parallel_map(
            lambda c: self._channel(sample[:, c], self.choices[(first + c) % len(self.choices)]),
            range(layout.colour_count),
            self.workers,
            tick,
        )
        models, levels = zip(*channels, strict=True)
        grid = grid_of(layout.volumetric, self.draft.spacing)
        context = Context(noise=models[0], paper=self.draft.preset == "paper", grid=grid)
        denoiser = Denoiser(self.method, self.parameters, context, models, levels)
        planned = self.method.plan(self.parameters, SampleTrial(denoiser, sample, self.workers, tick))
        return Plan(noise=models, levels=levels, numbers=planned)

    def _channel(self, crops: np.ndarray, choice: str | NoiseModel) -> tuple[NoiseModel, float]:
        known = crops[np.isfinite(crops)]
        _check_positive(known, [choice])
        if known.size and np.abs(known).max() > np.finfo(np.float32).max:
            raise ValueError("The image has values beyond the range of float32 (3e38). Scale it down first.")
        level = float(np.median(known[:: known.size // 4096 + 1])) if known.size else 1.0
        if isinstance(choice, str):
            kind = kind_to_estimate(choice, self.method, self.parameters, self.draft.preset)
            return estimate(crops, kind, volume=self.layout.volumetric).model, level
        if choice.kind != "gaussian" and choice.sigma == 0:
            typical = math.sqrt(np.mean(choice.std(known) ** 2)) if known.size else 0.0
            choice = choice.model_copy(update={"sigma": typical or choice.gain or choice.variation})
        return choice, level


def _preset(method: Method[Any], preset: str | None) -> dict[str, Any]:
    if preset is None:
        return {}
    if preset != "paper":
        raise ValueError(f"Unknown preset {preset!r}. Use 'paper' or None.")
    if method.paper is None:
        raise ValueError(f"{method.name} has no paper, so it has no 'paper' preset. Leave preset out.")
    return method.paper


def _voxel(spacing: Sequence[float | None] | None, layout: Layout) -> tuple[float, float, float]:
    if spacing is None:
        return (1.0, 1.0, 1.0)
    if not hasattr(spacing, "__len__") or len(spacing) not in (3, len(layout.axes)):
        raise ValueError(f"spacing needs one size for each axis, or three for Z, Y and X, not {spacing!r}.")
    sizes = [spacing[axis] for axis in layout.spatial] if len(spacing) == len(layout.axes) else spacing
    if any(size is None for size in sizes):  # A file that does not know one size says nothing of the ratio.
        return (1.0, 1.0, 1.0)
    z, y, x = (float(size or 0) for size in sizes)
    if not all(0 < size < math.inf for size in (z, y, x)):
        raise ValueError(f"spacing must be positive and finite along Z, Y and X, not {spacing!r}.")
    return z, y, x


def _noise_choices(noise: Any, layout: Layout, required: str | None) -> list[str | NoiseModel]:
    choices: list[str | NoiseModel] = []
    for item in noise if isinstance(noise, list | tuple) else [noise]:
        if isinstance(item, numbers.Real) and not isinstance(item, bool):
            if not 0 <= float(item) < math.inf:
                raise ValueError(f"noise is a standard deviation: it must be finite and not negative, not {item}.")
            item = NoiseModel(sigma=float(item))
        elif not isinstance(item, str | NoiseModel):
            raise TypeError(f"noise must be a name, a number or a NoiseModel, not {item!r}.")
        elif isinstance(item, str) and item not in NOISE_NAMES:
            raise ValueError(f"Unknown noise {item!r}. Give a number, or one of: {', '.join(NOISE_NAMES)}.")
        if required and _kind(item) not in ("auto", required):
            raise ValueError(f"These parameters need the {required} noise model, but noise is {_kind(item)}.")
        choices.append(required if required and item == "auto" else item)
    channels = Layout(layout.axes, layout.shape, coupled=True).colour_count
    if len(choices) not in (1, channels):
        raise ValueError(f"noise lists {len(choices)} models, but the image has {channels} channel(s).")
    return choices


def _kind(choice: str | NoiseModel) -> str:
    return choice if isinstance(choice, str) else choice.kind


def _check_positive(image: Any, choices: list[str | NoiseModel]) -> None:
    """Speckle needs positive data. An array that is not in memory is checked on the sample alone."""
    if type(image) is np.ndarray and all(_kind(choice) == "speckle" for choice in choices):
        lowest = np.min(image, initial=1, where=np.isfinite(image))
        if lowest <= 0:
            raise ValueError(
                f"The speckle model needs a positive image, but this one has values down to {lowest:g}. "
                "Set those pixels to NaN, add an offset, or choose another noise model."
            )
