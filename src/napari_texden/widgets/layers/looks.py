"""How each kind of output is shown, and what its colours mean."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, DirectLabelColormap, ensure_colormap
from skimage.measure import block_reduce

from ...analysis.objects import INVENTED, MATCHED, MISSED
from ...arrays.layout import Region
from ...arrays.sources import read_regions
from ...io.writing import convert_type
from ...methods import get_method
from ...pipeline.applying.tiles import shape_of
from ...pipeline.recipe import Recipe
from ...pipeline.sequence import maps_of
from .caption import caption_colour_bar

RAW, DENOISED, RESIDUAL, IN_NOISE = "raw", "denoised", "residual", "residual in noise units"
DIVERGING = Colormap(["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"], name="texden residual")
SIGNIFICANCE, STRIPES, BACKGROUND = "significance", "stripes", "background"
REMOVED = (RESIDUAL, IN_NOISE, STRIPES, BACKGROUND)
"""What is shown about 0, in red and blue."""
_SIGNIFICANCE_COLOURS = Colormap(
    ["#b8f0ff", "#1f6fe0", "#505050", "#000000", "#505050", "#e0501f", "#ffe873"],
    controls=[0, 0.2499, 0.25, 0.5, 0.75, 0.7501, 1],
    name="texden significance",
)
_SIGNIFICANCE_SPAN = (-6.0, 6.0)
"""Colour then sets in at 3 standard errors."""
_KEPT_AT = {"lambda": "high", "S": "low", "g": "low", "alpha": "low", "h": "low", "p": "low", "edges": "high"}
"""Where each paper's maps say that detail was kept. That end of the colour scale is always the yellow one."""
_KEPT_COLOURS = {
    end: Colormap(ensure_colormap("viridis").colors[::step], name=f"yellow ({end}): detail kept")
    for end, step in (("high", 1), ("low", -1))
}
VERDICTS = DirectLabelColormap(
    color_dict={None: "transparent", 0: "transparent", MATCHED: "#3d9be9", MISSED: "#ffd92f", INVENTED: "#e7298a"}
)
VERDICT_STEPS = Colormap(
    ["black", *(VERDICTS.color_dict[verdict] for verdict in (MATCHED, MISSED, INVENTED))], name="texden verdicts"
)
"""The same for an image layer whose limits are 0 and 3."""
VERDICTS_MEAN = "Blue: matched. Yellow: a true object that was missed. Magenta: invented, with no match in the truth."
Span = tuple[float, float]
LARGEST_SLICE = 1 << 24
"""Pixels. A larger one is not read just for the look of a preview: 4096 x 4096, a large camera's frame."""
_MUCH_NARROWER = 0.5
"""A result that fills less of the raw contrast looks flat. Chosen by eye."""
_SAMPLE = 250_000
"""Values to take limits from. Over a hundred then lie beyond the outermost percentile in use."""
_BLOCK = 16
"""Pixels. Its mean has a sixteenth of a white noise left, and still shows a cell."""
_NOISE_LEVELS = 4.0
"""Gaussian noise goes beyond in one pixel of 16,000."""
_MEANINGS = {
    RESIDUAL: "What was removed. {} Shot noise is larger where the specimen is bright, so judge in noise units.",
    IN_NOISE: "What was removed, less any stripes and background, over the local noise. {} It should be an even grain. "
    "Shapes of the specimen are lost detail: lower the strength.",
}


def roles_of(recipe: Recipe) -> list[str]:
    """All that there is to look at."""
    return [RAW, DENOISED, RESIDUAL, IN_NOISE, *maps_of(recipe)]


def is_intensity(role: str, method: str | None) -> bool:
    """Whether an output is an image in the source's units."""
    return role in (RAW, DENOISED) or bool(method and role in get_method(method).intensity_maps)


def title_of(role: str, method: str) -> str:
    """What an output is called on screen."""
    return get_method(method).map_titles.get(role, role)


def signs(rgb: bool) -> str:
    """What a residual's colours mean. An ``rgb`` one has the image's own, and no colour map."""
    if rgb:
        return "Mid-grey: nothing. Lighter or tinted: the raw image had more of that colour."
    return "Red: the raw image was brighter. Blue: darker."


def meaning_of(role: str, recipe: Recipe, rgb: bool) -> str:
    """A line on what high and low mean in a layer that is ``rgb`` or not. Nothing for raw and denoised."""
    if not (meaning := maps_of(recipe).get(role)):
        return _MEANINGS.get(role, "").format(signs(rgb))
    if role in (STRIPES, BACKGROUND):
        return f"{meaning}. {signs(rgb)} Anything here that you recognise was specimen."
    if role == SIGNIFICANCE and not rgb:
        return f"{meaning}. Grey is within 3, red to yellow brighter, and blue darker, as around a bright object."
    if role in _KEPT_AT and not rgb:
        return f"{meaning}. Yellow, the {_KEPT_AT[role]} end of the colour bar, is detail kept. Purple is smoothed."
    colours = " Bright is high, in each colour." if rgb else " Yellow is high, purple is low."
    return f"{meaning}." + colours * (not is_intensity(role, recipe.method))


def noise_and_scene(outputs: Mapping[str, Any]) -> tuple[Any, Any]:
    """The noise that a run removed, and the intensities that it lay on."""
    noise, scene = outputs[RESIDUAL], outputs[DENOISED]
    if BACKGROUND in outputs:
        noise, scene = noise - outputs[BACKGROUND], scene + outputs[BACKGROUND]
    return noise - outputs[STRIPES] if STRIPES in outputs else noise, scene


def limits(values: np.ndarray, centred: bool = False, left_out: float = 0.3) -> Span:
    """Contrast limits that leave out so many per cent at each end."""
    known = values.flat[:: values.size // _SAMPLE + 1]
    known = known[np.isfinite(known)]
    low, high = np.percentile(known, (left_out, 100 - left_out)).tolist() if known.size else (0.0, 0.0)
    if centred:
        high = max(abs(low), abs(high)) or 1.0
        return -high, high
    return (low, high) if high > low else (low - 0.5, low + 0.5)


def scene_range(data: Any, axes: str, piece: Region) -> Span | None:
    """Roughly the range of the clean slice that a piece lies in, from the means of blocks. None for a huge slice."""
    whole = tuple(slice(0, n) if c in "YX" else part for c, n, part in zip(axes, data.shape, piece, strict=True))
    if math.prod(shape_of(whole)) > LARGEST_SLICE:
        return None
    sides = [min(_BLOCK, n) if c in "YX" else 1 for c, n in zip(axes, data.shape, strict=True)]
    return limits(
        block_reduce(read_regions(data, [whole])[0].astype(np.float32), tuple(sides), np.mean, np.nan), left_out=0.05
    )


def own_contrast(result: Mapping[str, np.ndarray], recipe: Recipe | None, scene: Span | None = None) -> Span | None:
    """Limits for a result whose range is much narrower than the raw image's, as in cryo-EM, or is that of a sum.

    Give the ``scene``'s range with a piece of a result, which may hold nothing but background.
    """
    every = slice(None, None, result[DENOISED].size // _SAMPLE + 1)
    kept = result[DENOISED].flat[every]
    (low, high), raw = limits(kept, left_out=0.05), limits(kept + result[RESIDUAL].flat[every], left_out=0.05)
    if scene and high - low < _MUCH_NARROWER * (scene[1] - scene[0]):
        low, high = min(low, scene[0]), max(high, scene[1])
    averaged = recipe and (recipe.geometry.paired or recipe.geometry.resampled)  # The raw range is wider still.
    return (low, high) if averaged or high - low < _MUCH_NARROWER * (raw[1] - raw[0]) else None


def look_of(source: Any, own: Span | None = None, summed: bool = False) -> dict[str, Any]:
    """What makes a new image look like ``source``. It takes its ``own`` contrast where it would look flat."""
    names = ("colormap", "contrast_limits", "gamma", "blending", "opacity", "interpolation2d", "rendering")
    look, (low, high) = {name: getattr(source, name) for name in names}, map(float, source.contrast_limits)
    look["contrast_limits"] = [low, high]
    coloured = source.rgb or source.blending == "additive"  # The balance of its colours must stay.
    if own and (summed or (not coloured and own[1] - own[0] < _MUCH_NARROWER * (high - low))):
        look["contrast_limits"] = list(own)
    return look


def look_for(role: str, values: np.ndarray) -> dict[str, Any]:
    """How a residual or a map is shown. It covers what lies below, since its colours must match its colour bar."""
    look = {"gamma": 1.0, "blending": "translucent_no_depth", "opacity": 1.0}
    if role == SIGNIFICANCE:
        return look | {"colormap": _SIGNIFICANCE_COLOURS, "contrast_limits": _SIGNIFICANCE_SPAN}
    if role not in REMOVED:
        colours = _KEPT_COLOURS[_KEPT_AT[role]] if role in _KEPT_AT else "viridis"
        return look | {"colormap": colours, "contrast_limits": limits(values)}
    span = (-_NOISE_LEVELS, _NOISE_LEVELS) if role == IN_NOISE else limits(values, centred=True)
    return look | {"colormap": DIVERGING, "contrast_limits": span}


def show_colour_bar(layer: Any, role: str | None) -> None:
    """Give a layer the colour bar of this kind of output, or with None hide it. An RGB layer has none."""
    layer.colorbar.visible = role is not None and not layer.rgb
    caption_colour_bar(layer, f"{_KEPT_AT[role]}: detail kept" if role in _KEPT_AT else "")


def for_colour(role: str, array: Any, source: Any, recipe: Recipe) -> Any:
    """An output of an RGB layer in a form that napari shows and saves: it takes floats to run from 0 to 1."""
    if not source.rgb:
        return array
    if role == DENOISED:
        return array if source.dtype.kind == "f" or recipe.geometry.summed else convert_type(array, source.dtype)
    colours = array[..., :3]
    return colours if role in REMOVED or is_intensity(role, recipe.method) else colours.mean(axis=-1)


def is_blended(layer: Any) -> bool:
    """Whether what lies below a layer shows in the picture too."""
    return layer.opacity < 1 or not layer.blending.startswith(("translucent", "opaque"))
