"""What a noise model says, in plain sentences."""

import math

from ..methods import get_method
from ..noise.model import Doubt, NoiseModel
from ..noise.outliers import USUAL_LIMIT
from ..noise.spectrum import correlation_length
from ..notes import Note, labelled
from .setup import Plan, Setup

_MOSTLY_LEFT = 0.5
"""With a greater share of its standard deviation left, a grain does not count as removed."""
_DOUBTS: dict[Doubt, tuple[str, str]] = {
    "kept_texture": (
        "A grain fills the image that could be texture or correlated noise. It was kept as texture.",
        "If it is noise, {grain_noise}, or {background}.",
    ),
    "removed_texture": (
        "A grain fills the image that is probably correlated noise, but could be texture. It was removed.",
        "If the residual shows texture, {grain_specimen}.",
    ),
    "no_reader": (
        "onnxruntime cannot be imported, so the noise was read as white, and any correlated noise is left.",
        "Install onnxruntime, or {grain_noise}.",
    ),
    "misfit": (
        "The noise model does not fit all of the image, so some parts may keep noise or lose detail.",
        "Denoise parts that differ one by one, or {background}.",
    ),
    "stripes_left": (
        "Stripes are left that do not follow whole rows or columns, and so cannot be told from the scene.",
        "If they are no part of it, {stripes}.",
    ),
    "structure_removed": (
        "The residual follows the specimen's own lines, so structure was removed with the noise.",
        "To keep it, {grain_specimen}, or denoise the data as it was before any deconvolving or filtering.",
    ),
    "wrapped_phase": (
        "The values jump between the two ends of their range, as a wrapped phase does. Noise is left along the jumps.",
        "Unwrap the phase first, or denoise its sine and its cosine and take the arctangent of the two results.",
    ),
    "paths_differ": (
        "A second estimate, which needs no noise model, puts this result in doubt: noise may be left, or detail lost.",
        "Look at the residual, and compare with a blur. If a grain is left that is noise, {grain_noise}, or "
        "{background}.",
    ),
    "noise_left": ("Much of the noise is left in the result.", "Raise the strength, or {background}."),
}
"""``stripes_left`` and ``structure_removed`` come only from recipes of format 2."""
DOUBTS = {code: Note(code, *words, doubt=True) for code, words in _DOUBTS.items()}


def describe(plan: Plan, setup: Setup) -> list[list[Note]]:
    """For each colour, what was found and what was done."""
    done = get_method(setup.method).notes(plan.numbers)
    if plan.enlarged:
        text = f"The image was enlarged {max(plan.enlarged):.2g} times by repeating pixels, so each was denoised once."
        done.append(Note("repeated_pixels", text, "If the squares are specimen, {grain_specimen}."))
    if plan.blind:
        part = "The result" if plan.blind.share == 1 else "Half of the result"
        text = f"{part} comes from a second network that needs no noise model, since a check found that safer here."
        done.append(Note("blind_share", text))
    judged = setup.grain == "auto"  # Otherwise the user decided about the grain.
    return [_of_noise(model, judged, plan.grain_left) + _of_tomogram(model, setup) + done for model in plan.noise]


def _of_tomogram(model: NoiseModel, setup: Setup) -> list[Note]:
    """What follows from the volume being a reconstruction."""
    if (found := model.tomogram) is None:
        return []
    text = "This is a tomographic reconstruction"
    if found.axis:
        lean = f"{found.lean:.0f} degrees off " * (found.lean > 1) or "along "
        text += f" with {'a' if found.wedge else 'no'} missing wedge, whose tilt axis lies {lean}{found.axis}"
    text += ". No voxel was replaced as a camera's defect."
    if found.axis and model.measured and not (setup.needs_twin or setup.background):
        text += " Its noise was read at the high frequencies, where the specimen has faded."
    notes = [Note("tomogram", text)]
    if not found.axis and not model.measured and setup.noise in ("auto", "gaussian"):
        text = "Its noise has not the form that back-projection leaves, as after a sharp filter or a deconvolution."
        remedy = "So ripples may be left. Denoise it as it was before that step, or {twin}."
        notes.append(Note("tomogram_filtered", text, remedy, doubt=True))
    if not setup.volumetric:
        text = "It was denoised slice by slice. Its slices share their noise, so a volumetric run does better."
        other = "" if get_method(setup.method).volumetric else "use auto and "
        notes.append(Note("tomogram_in_slices", text, f"For that, {other}{{volumetric}}."))
    return notes


def _of_grain(left: float | None) -> str:
    """What became of correlated noise that one image alone spoke for."""
    if left is not None and left > _MOSTLY_LEFT:
        return (
            f"Where the image is calmest, the result still has {left:.0%} of that grain. If all of it is noise, "
            "{grain_noise}; if none of it is, {grain_specimen}."
        )
    return "That grain was removed. One image cannot prove that it was not fine texture; if it was, {grain_specimen}."


def _of_noise(model: NoiseModel, judged: bool, left: float | None) -> list[Note]:
    """What was found, beginning with the kind and the size of the noise."""
    if model.sigma == 0 and model.kind == "gaussian":
        return [Note("no_noise", "No noise was found, so the image was left as it is.")]
    sizes = {
        "gaussian": f"Gaussian, with a standard deviation of {model.sigma:.3g}",
        "poisson": f"shot noise with a gain of {model.gain:.3g}, and a standard deviation of about {model.sigma:.3g}",
        "speckle": f"speckle of {model.variation:.0%} of the intensity",
    }
    notes = [Note("noise", f"The noise is {sizes[model.kind]}.")]
    if model.sparse:
        notes.append(Note("sparse", "In places there are so few photons that they come one by one."))
    if model.spectrum and not (model.tomogram and model.measured):
        length = round(correlation_length(model.spectrum))
        text = f"correlated over about {length} pixels" if length > 1 else "correlated between neighbouring pixels"
        text = f"The noise is {text}, as from the detector or after resampling or filtering."
        notes.append(Note("correlated", text, _of_grain(left) * (judged and not model.measured)))
    if model.next_slices == "same_grain":
        notes.append(Note("grain_lasts", "The grain goes on in the next slices, so it was kept as specimen."))
    if model.volume_spectrum or model.z_spectrum:
        text = f"The noise is correlated between slices{', as in a tomogram' * bool(model.volume_spectrum)}."
        notes.append(Note("correlated_slices", text))
    if model.shared:
        text = "The colours share their noise, as when a grey image is stored in colour, or after demosaicing."
        notes.append(Note("shared_colours", text))
    if model.uneven:
        notes.append(Note("uneven", "The noise's level changes from place to place, and was measured at each."))
    if model.defects is None:
        return notes
    for line in model.defects.lines:
        if line.frequency:
            text = f"A ripple with a period of {1 / line.frequency:.3g} pixels along the {line.along} was removed."
        else:
            text = f"Offsets of {line.along} were removed."
        notes.append(
            Note("ripple_removed" if line.frequency else "offsets_removed", text, "If that was specimen, {no_defects}.")
        )
    if "pixels" in model.defects.kept:
        notes.append(Note("spots_kept", "The image has very sharp spots, so clusters of bright pixels were kept."))
    if along := " and ".join(what for what in model.defects.kept if what != "pixels"):
        text = f"Lines along the {along} were kept: they do not behave like a camera's."
        notes.append(Note("lines_kept", text, "If they are no part of the specimen, {stripes}."))
    if model.defects.below < USUAL_LIMIT:
        notes.append(Note("noisy_pixels", "Some pixels are much noisier than the rest, as on an sCMOS camera."))
    return notes


def replaced(count: int | None, share: float) -> list[Note]:
    """The note on so many replaced pixels, if there are any. While nothing is computed, only their share is known."""
    if count:
        text = f"{count:,} hot, dead or struck pixel{' was' if count == 1 else 's were'} replaced."
    elif count is None and share:
        one_in = round(1 / share, -math.floor(math.log10(1 / share)))
        text = f"About one pixel in {one_in:,.0f} is hot, dead or struck, and is replaced."
    else:
        return []
    return [Note("pixels_replaced", text)]


def by_channel(sentences: list[list[Note]]) -> list[Note]:
    """Each channel's notes merged, and labelled with their channels unless they hold for all. Opening notes lead."""
    ordered = dict.fromkeys([own[0] for own in sentences if own] + [note for own in sentences for note in own])
    said = []
    for note in ordered:
        numbers = [str(n) for n, own in enumerate(sentences, 1) if note in own]
        label = f"Channel{'s' * (len(numbers) > 1)} {', '.join(numbers)}: " * (len(numbers) < len(sentences))
        said.append(labelled(label, note))
    return said
