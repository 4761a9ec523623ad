"""What a noise model says, in plain sentences."""

import math

from .model import Doubt, NoiseModel
from .outliers import USUAL_LIMIT
from .spectrum import correlation_length

_MARK = (
    "mark some empty background to measure the noise there: noise=estimate_noise(image, where=mask) in Python, "
    "--background on the command line, or the Background box in napari"
)
DOUBTS: dict[Doubt, str] = {
    "kept_texture": "A grain fills the image that could be texture or correlated noise. It was kept as texture. "
    f"If it is noise, {_MARK}.",
    "removed_texture": "A grain fills the image that could be correlated noise or texture. It was removed as noise. "
    f"If the residual shows texture, {_MARK}.",
    "misfit": "The noise model does not fit all of the image, so some parts may keep noise or lose detail. "
    f"Denoise parts that differ one by one, or {_MARK}.",
    "stripes_left": "Stripes are left that do not follow whole rows or columns, and so cannot be told from the scene. "
    "If they are no part of it, remove them first with a tool that is made for them.",
    "structure_removed": "The residual follows the specimen's own lines, so structure was removed with the noise. "
    "Lower the strength, or denoise the data as it was before any deconvolving or filtering.",
    "noise_left": f"Much of the noise is left in the result. Raise the strength, or {_MARK}.",
}
_NOTICEABLE = 1.15
"""A shorter correlation, in pixels, is that of most detectors."""


def describe(model: NoiseModel) -> list[str]:
    """What was found, beginning with the kind and the size of the noise."""
    if model.sigma == 0 and model.kind == "gaussian":
        return ["No noise was found, so the image was left as it is."]
    sizes = {
        "gaussian": f"Gaussian, with a standard deviation of {model.sigma:.3g}",
        "poisson": f"shot noise with a gain of {model.gain:.3g}, and a standard deviation of about {model.sigma:.3g}",
        "speckle": f"speckle of {model.variation:.0%} of the intensity",
    }
    notes = [f"The noise is {sizes[model.kind]}."]
    if model.sparse:
        notes.append("In places there are so few photons that they come one by one.")
    if (length := correlation_length(model.spectrum)) > _NOTICEABLE:
        notes.append(
            f"The noise is correlated over about {max(round(length), 2)} pixels, "
            "as after enlarging, registering or filtering, or from the detector."
        )
    if model.volume_spectrum or model.z_spectrum:
        notes.append(f"The noise is correlated between slices{', as in a tomogram' * bool(model.volume_spectrum)}.")
    if model.shared:
        notes.append("The colours share their noise, as when a grey image is stored in colour, or after demosaicing.")
    if model.uneven:
        notes.append("The noise's level changes from place to place, and was measured at each.")
    for line in model.defects.lines if model.defects else ():
        what = (
            f"A ripple with a period of {1 / line.frequency:.3g} pixels along the" if line.frequency else "Offsets of"
        )
        notes.append(f"{what} {line.along} {'was' if line.frequency else 'were'} removed.")
    if model.defects and model.defects.below < USUAL_LIMIT:
        notes.append("Some pixels are much noisier than the rest, as on an sCMOS camera.")
    return notes


def replaced(count: int) -> list[str]:
    """The sentence for so many replaced pixels, if there are any."""
    what = "hot, dead or struck pixel"
    return [f"{count:,} {what}{' was' if count == 1 else 's were'} replaced."] if count else []


def to_be_replaced(share: float) -> list[str]:
    """The same for a result that is not computed yet."""
    one_in = round(1 / share, -math.floor(math.log10(1 / share))) if share else 0
    return [f"About one pixel in {one_in:,.0f} is hot, dead or struck, and is replaced."] if share else []
