"""The noise models of one plan: what the user chose, and what the sample shows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays.layout import Layout
from ...methods import get_method
from ...noise import colours, slices
from ...noise.blocks import rounded
from ...noise.estimate import estimate, with_defects
from ...noise.model import Grain, NoiseModel, Slices
from ..setup import Plan, Setup, check_parameters
from .sample import Sample, Source, most_slices, pooled, spread, typical_level
from .tomograms import Reconstructed

Choice = str | NoiseModel
_LARGEST_CHECKED = 1 << 28
"""A slice with more pixels is not checked against its stack, since one task would have to hold all of it."""
_SLICES_CHECKED = 12
"""So many slices of a stack are compared, to tell whether most of them have the same noise."""


def noise_choices(noise: Any, setup: Setup, layout: Layout) -> list[Choice]:
    """For each channel and colour, the model that the user states or the kind of model to estimate."""
    method = get_method(setup.method)
    parameters = check_parameters(setup.method, setup.parameters)
    required = method.needs_noise(parameters)
    white = setup.preset or method.fixed_scale(parameters) is not None  # Both assume white noise.
    choices: list[Choice] = []
    for item in noise if isinstance(noise, list | tuple) else [noise]:
        item = NoiseModel(sigma=item) if isinstance(item, float) else item
        if required and _kind(item) not in ("auto", required):
            raise ValueError(f"These parameters need the {required} noise model, but noise is {_kind(item)}.")
        item = required if required and item == "auto" else item
        choices.append("white" if white and item in ("auto", "gaussian") else item)
    channels = Layout(layout.axes, layout.shape, coupled=True).colour_count
    if len(choices) not in (1, channels):
        raise ValueError(f"noise lists {len(choices)} models, but the image has {channels} channel(s).")
    return choices * (channels // len(choices))


def _kind(choice: Choice) -> str:
    return choice if isinstance(choice, str) else choice.kind


def check_positive(image: Any, choices: Sequence[Choice]) -> None:
    """Speckle needs positive data. An array that is not in memory is checked on the sample alone."""
    if type(image) is np.ndarray and all(_kind(choice) == "speckle" for choice in choices):
        lowest = np.min(image, initial=1, where=np.isfinite(image))
        if lowest <= 0:
            raise ValueError(
                f"The speckle model needs a positive image, but this one has values down to {lowest:g}. "
                "Set those pixels to NaN, add an offset, or choose another noise model."
            )


def models_of(
    sample: Sample, choices: Sequence[Choice], volume: bool, defects: bool, grain: Grain = "auto"
) -> list[NoiseModel]:
    """One model for each of the sample's colours."""
    models = [_model(sample, c, choice, volume, defects, grain) for c, choice in enumerate(choices)]
    if len(models) > 1 and all(isinstance(choice, str) and choice != "white" for choice in choices):
        shown = (sample.crops if sample.noise is None else sample.noise).swapaxes(0, 1)
        shared = colours.correlation(shown.reshape(len(models), -1, *shown.shape[-2:]))
        if shared is not None and all(model.sigma for model in models):
            models = [m.model_copy(update={"shared": rounded(row)}) for m, row in zip(models, shared, strict=True)]
    return models


def _model(sample: Sample, colour: int, choice: Choice, volume: bool, defects: bool, grain: Grain) -> NoiseModel:
    crops = sample.crops[:, colour]
    known = crops[np.isfinite(crops)]
    check_positive(known, [choice])
    if known.size and np.abs(known).max() > np.finfo(np.float32).max:
        raise ValueError("The image has values beyond the range of float32 (3e38). Scale it down first.")
    if isinstance(choice, str):
        model = estimate(crops, choice, volume=volume, grain=grain, evidence=sample.evidence(colour)).model
    else:
        model = choice
        if model.kind != "gaussian" and model.sigma == 0:
            typical = math.sqrt(np.mean(model.std(known) ** 2)) if known.size else 0.0
            model = model.model_copy(update={"sigma": typical or model.gain or model.variation})
        model = with_defects(crops, model) if defects else model
    return model if defects else model.model_copy(update={"defects": None})


def first_plan(sample: Sample, models: Sequence[NoiseModel]) -> Plan:
    """A plan with the noise models and the levels, from which the tile steps fit the rest."""
    return Plan(
        noise=tuple(models), levels=tuple(map(typical_level, sample.crops.swapaxes(0, 1))), numbers={"amount": 1}
    )


def follows_slices(layout: Layout) -> bool:
    """Whether the slices of this layout are checked one by one."""
    pixels = math.prod(layout.shape[axis] for axis in layout.spatial)
    return not (layout.volumetric or layout.temporal) and slices.SMALLEST <= pixels <= _LARGEST_CHECKED


def is_odd(crops: np.ndarray, models: Sequence[NoiseModel]) -> bool:
    """Whether a slice must be planned alone, judged by the crops of its :func:`glimpse`."""
    return any(
        model.slices.usual is None
        or slices.departs(slices.signature(crops[:, c], model), model.slices.usual, model, crops[:, c].size)
        for c, model in enumerate(models)
        if model.slices
    )


def glimpse(source: Source, plan: int = 0) -> np.ndarray:
    """Enough crops of one slice to measure its signature, which is its noise power at the finest scales."""
    return source.sample(plan, slices.PIXELS, crops_only=True).crops


def survey(
    source: Source,
    plan: int,
    choices: Sequence[Choice],
    found: Reconstructed | None,
    defects: bool = True,
    grain: Grain = "auto",
) -> tuple[Sample, list[NoiseModel]]:
    """The sample and the models of one plan. ``found`` is what its channel shows of being a tomogram.

    A tomogram has no defects, since no voxel of it is a camera's pixel. Its slices all have the same noise.
    """
    if found is None:
        return _survey_stack(source, plan, choices, defects, grain)
    if found.sample is not None and grain != "specimen" and all(choice in ("auto", "gaussian") for choice in choices):
        sample, choices = found.sample, ["gaussian"]
    else:
        sample = source.sample(plan)
    (model,) = models_of(sample, choices, source.layout.volumetric, False, grain)
    return sample, [model.model_copy(update={"tomogram": found.tomogram})]


def _survey_stack(
    source: Source, plan: int, choices: Sequence[Choice], defects: bool, grain: Grain
) -> tuple[Sample, list[NoiseModel]]:
    """The same for any other image. Where a stack's slices all differ, they are those of its middle slice."""
    layout = source.layout
    sample = source.sample(plan)
    models = models_of(sample, choices, layout.volumetric, defects, grain)
    count = math.prod(layout.shape[axis] for axis in layout.stacked)
    estimated = all(isinstance(choice, str) and choice != "white" for choice in choices)
    if count == 1 or not follows_slices(layout) or not (estimated or any(model.slices for model in models)):
        return sample, models
    chosen = [source.one_slice(plan, number) for number in spread(count, min(_SLICES_CHECKED, most_slices(layout)))]
    glimpses = [glimpse(one) for one in chosen]

    def checked(models: list[NoiseModel]) -> list[NoiseModel]:
        """The models with the signature of a usual slice, if there is one."""
        found = []
        for c, (model, kind) in enumerate(zip(models, choices, strict=True)):
            usual = slices.usual_of([slices.signature(g[:, c], model) for g in glimpses], model, glimpses[0][:, c].size)
            found.append(model.model_copy(update={"slices": Slices(usual=usual, kind=kind)}))
        return found

    def sample_for(models: list[NoiseModel]) -> Sample:
        """A sample of the slices that fit the models, or of one slice from the middle if none does."""
        alike = [one for one, crops in zip(chosen, glimpses, strict=True) if not is_odd(crops, models)]
        if alike:
            return sample if len(alike) == len(chosen) else pooled(alike)
        varied = [one for one, crops in zip(chosen, glimpses, strict=True) if np.ptp(np.nan_to_num(crops))] or chosen
        return varied[len(varied) // 2].sample(0)

    def have_usual(models: list[NoiseModel]) -> bool:
        return all(model.slices and model.slices.usual for model in models)

    if estimated:
        of_stack = models
        models = checked(models)
        if have_usual(models):
            if (usual := sample_for(models)) is sample:
                return sample, models
            # Odd slices went into the models, so they are estimated again from the usual ones.
            models = checked(models_of(usual, choices, False, defects, grain))
        if not have_usual(models):
            apart = zip(models_of(sample_for(models), choices, False, defects, grain), choices, strict=True)
            models = [
                model.model_copy(
                    update={"slices": Slices(kind=kind), "next_slices": model.next_slices or pooled_model.next_slices}
                )
                for (model, kind), pooled_model in zip(apart, of_stack, strict=True)
            ]
    return sample_for(models), models
