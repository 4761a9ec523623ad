"""The request: all that a user may ask of a run. The command's flags and the widgets' controls are made from it.

Every start of the command imports this module, so whatever needs NumPy is imported only when a value is checked.
"""

import math
import numbers
from collections.abc import Mapping
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from .documents import validated

MAX_STRENGTH = 100.0
MAX_BIN = 64
_WIDEST_FLATTEN = 100_000


def _checked_noise(noise: Any) -> Any:
    from ..noise.model import Kind, NoiseModel

    if isinstance(noise, list | tuple):
        return tuple(map(_checked_noise, noise))
    if isinstance(noise, numbers.Real) and not isinstance(noise, bool):
        if not 0 <= float(noise) < math.inf:
            raise ValueError(f"noise is a standard deviation: it must be finite and not negative, not {noise}.")
        return float(noise)
    if not isinstance(noise, str | NoiseModel | dict):
        raise TypeError(f"noise must be a name, a number or a NoiseModel, not {noise!r}.")
    if isinstance(noise, str) and noise not in (names := ("auto", *get_args(Kind))):
        raise ValueError(f"Unknown noise {noise!r}. Give a number, or one of: {', '.join(names)}.")
    return validated(NoiseModel, noise) if isinstance(noise, dict) else noise


def _checked_grain(grain: Any) -> str:
    if not isinstance(grain, str) or grain not in ("auto", "specimen", "noise"):
        raise ValueError(f"grain must be one of auto, specimen, noise, not {grain!r}.")
    return grain


def _checked_stripes(stripes: Any) -> Any:
    from ..stripes.model import asked_for

    return asked_for(stripes)


def _checked_strength(strength: Any) -> float:
    if isinstance(strength, str | bool) or not hasattr(strength, "__float__"):
        raise TypeError(f"strength must be a number, not {strength!r}.")
    if not 0 < strength <= MAX_STRENGTH:
        raise ValueError(f"strength must be above 0 and at most {MAX_STRENGTH:g}, not {strength}.")
    return float(strength)


def _checked_bin(factor: Any) -> int:
    if isinstance(factor, bool) or not isinstance(factor, numbers.Integral) or not 1 <= int(factor) <= MAX_BIN:
        raise ValueError(f"bin must be a whole number from 1 to {MAX_BIN}, not {factor!r}.")
    return int(factor)


def _checked_flatten(width: Any) -> float:
    width = 0 if width is None or width is False else width
    if width is True or not isinstance(width, numbers.Real) or not (width == 0 or 2 <= float(width) <= _WIDEST_FLATTEN):
        raise ValueError(f"flatten must be a width from 2 to {_WIDEST_FLATTEN:,} pixels, not {width!r}.")
    return float(width)


def _checked_psf(psf: Any) -> Any:
    if psf is None or (isinstance(psf, list | tuple) and not psf):
        return ()
    from .blurs import blurs_of

    return blurs_of(psf)


Switch = Annotated[bool, BeforeValidator(lambda value: value if isinstance(value, str) else bool(value))]
Noise = Annotated[Any, BeforeValidator(_checked_noise)]
"""A name, a standard deviation or a ``NoiseModel``, or a tuple with one of those for each channel."""


def _option(default: Any, description: str, label: str | None = None, **shown: Any) -> Any:
    """An option that gets a flag, and with a ``label`` also a standard control under More options.

    ``metavar`` names the flag's value, and ``most`` bounds a spin box. ``of_image`` marks an option that is true of
    one image, so that each layer in the viewer keeps its own value.
    """
    return Field(default, description=description, title=label, json_schema_extra=shown)


class Options(BaseModel):
    """The arguments of :func:`napari_texden.denoise` that decide the recipe. Each is checked here, on its own."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    method: str = _option("auto", "auto, rof, gilboa, li, grasmair, casaca, mttv, network, gaussian or nlm.")
    preset: str | None = _option(None, "'paper' for the published constants.")
    parameters: dict[str, Any] = {}
    strength: Annotated[float, BeforeValidator(_checked_strength)] = _option(
        1.0, "Multiplies the automatic amount. Larger is smoother."
    )
    noise: Noise = _option("auto", "auto, gaussian, poisson, speckle, or a standard deviation.")
    grain: Annotated[Any, BeforeValidator(_checked_grain)] = _option(
        "auto", "What a coarse grain is: auto, specimen (only white noise goes), or noise."
    )
    stripes: Annotated[Any, BeforeValidator(_checked_stripes)] = _option(
        "off",
        "First remove curtains, shadows or scars, at an angle if one follows; or rings, about a centre.",
        metavar="[ANGLE|rings|ROW,COLUMN]",
    )
    axes: Any = None
    spacing: Any = None
    volumetric: Switch = _option(False, "Denoise along Z too.")
    temporal: Switch = _option(False, "Draw on the neighbouring frames of a time-lapse.")
    bidirectional: Switch = _option(
        False, "First put the odd rows of a bidirectional scan back in line.", "Bidirectional scan", of_image=True
    )
    bin: Annotated[int, BeforeValidator(_checked_bin)] = _option(
        1,
        "First make the image so many times smaller, by Fourier cropping.",
        "Bin",
        metavar="N",
        most=MAX_BIN,
        of_image=True,
    )
    flatten: Annotated[float, BeforeValidator(_checked_flatten)] = _option(
        0.0,
        "Take off the background that is wider than so many of the result's pixels. 0 keeps it.",
        "Flatten",
        metavar="WIDTH",
        most=_WIDEST_FLATTEN,
        of_image=True,
    )
    halves: Switch = _option(
        False,
        "Make twins of the even and the odd frames of an aligned movie. The result is half the sum of all frames.",
        "Half the sum of the frames",
        of_image=True,
    )
    joint: Switch = _option(
        False, "Denoise the channels together, so that their ratios hold.", "Channels together", of_image=True
    )
    defects: Switch = _option(
        True, "Remove hot pixels, cosmic rays, row and column offsets and ripple.", "Remove defects"
    )
    per_slice: Switch = _option(
        False, "Plan each slice alone, even where its noise is the usual.", "Plan each slice alone"
    )
    psf: Annotated[Any, BeforeValidator(_checked_psf)] = ()
    """For a deconvolution: an ``Optics``, a ``CTF`` or a measured PSF for all channels, or one for each."""
    needs_prior: bool = False
    needs_twin: bool = False
    """Whether those arrays are given. A recipe does not store them, so a replay must be given them again."""
    background: bool = False
    """Whether the noise is measured in places that the user has marked as empty."""

    def __hash__(self) -> int:
        return hash((self.method, self.noise))


def options_among(values: Mapping[str, Any], **more: Any) -> Options:
    """Pick the options out of ``values`` by their names, and check them. ``more`` overrides those values."""
    return validated(Options, {name: values[name] for name in Options.model_fields if name in values} | more)
