"""``texden deconvolve``. It has all the flags of ``texden denoise``, and those that state the blur."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import denoise
from . import options as shared
from .flags import with_flags
from .reports import loading

Command = denoise.Command
_OPTICS = ("kind", "na", "wavelength", "immersion", "excitation", "pinhole", "sheet", "reach")
_CTF = ("defocus", "voltage", "cs", "amplitude_contrast", "astigmatism", "angle", "phase_shift", "phase_flipped")
_OF_DENOISE = inspect.signature(inspect.unwrap(denoise.denoise)).parameters
_EACH = "Several, with commas between, are those of the channels."


def _and_those_of_denoise(command: Any) -> Any:
    """Give a command the other arguments of ``denoise`` too. It gets them among its keyword arguments."""
    *own, flags = inspect.signature(command).parameters.values()
    *others, _ = _OF_DENOISE.values()
    command.__signature__ = inspect.Signature([*own, *others[2:], flags])
    return command


@with_flags
@_and_those_of_denoise
def deconvolve(
    inputs: shared.Inputs,
    output: shared.Output,
    psf: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A measured PSF: one bead or a field. Repeat it for channels.")
    ] = None,
    psf_spacing: Annotated[
        str | None, Option(metavar="[Z,]Y,X", help="The PSF's pixel size in µm, in place of its file's.")
    ] = None,
    kind: Annotated[str | None, Option(help="widefield, confocal, two-photon or light-sheet.")] = None,
    na: Annotated[float | None, Option("--na", help="The objective's numerical aperture.")] = None,
    wavelength: Annotated[str | None, Option(metavar="µM", help=f"Of the emission, such as 0.52. {_EACH}")] = None,
    immersion: Annotated[
        str | None, Option(help="Its refractive index, or air, water, silicone, glycerol or oil.")
    ] = None,
    excitation: Annotated[str | None, Option(metavar="µM", help=f"For confocal and two-photon. {_EACH}")] = None,
    pinhole: Annotated[str | None, Option(metavar="AU", help=f"For confocal, in Airy units. {_EACH}")] = None,
    sheet: Annotated[float | None, Option(metavar="µM", help="A light sheet's thickness at half maximum.")] = None,
    reach: Annotated[
        float | None,
        Option(metavar="µM", help="How far along Z the PSF goes. More removes more haze. [default: 13 slices]"),
    ] = None,
    defocus: Annotated[float | None, Option(metavar="µM", help="For a CTF; positive for underfocus.")] = None,
    voltage: Annotated[float | None, Option(metavar="KV", help="For a CTF.")] = None,
    cs: Annotated[float | None, Option("--cs", metavar="MM", help="For a CTF: the spherical aberration.")] = None,
    amplitude_contrast: Annotated[float | None, Option(help="For a CTF: a share, such as 0.07.")] = None,
    astigmatism: Annotated[float | None, Option(metavar="µM", help="For a CTF: defocus U less V.")] = None,
    angle: Annotated[float | None, Option(metavar="DEGREES", help="For a CTF: that of defocus U.")] = None,
    phase_shift: Annotated[float | None, Option(metavar="DEGREES", help="For a CTF: a phase plate's.")] = None,
    phase_flipped: Annotated[bool, Option("--phase-flipped", help="The CTF's phases are corrected already.")] = False,
    volumetric: Annotated[
        bool | None,
        Option("--volumetric/--no-volumetric", help="Denoise along Z too. [default: where there is a Z axis]"),
    ] = None,
    **flags: Any,
) -> int:
    """Denoise images and undo their blur. Optics that are not given are read from each file or its STAR row."""
    given = dict(locals()) | flags
    with loading():
        from ..batch.deconvolving import ROLE, Blurring
        from ..io.psf import opened
        from ..pipeline.blurs import blurs_of

    optics = {name: _parsed(name, given[name]) for name in _OPTICS if given[name] is not None}
    ctf = {name: given[name] for name in _CTF if given[name] is not None and given[name] is not False}
    if given["recipe"] and (psf or optics or ctf):
        raise ValueError("The recipe fixes the blur already. Leave that out, or the recipe.")
    if psf_spacing and not psf:
        raise ValueError("--psf-spacing is the pixel size of a measured PSF, so it needs --psf.")
    measured = blurs_of(opened(psf, shared.parse_spacing(psf_spacing)))
    adjust = Blurring(_flag_of, measured, optics, ctf, volumetric)
    flags = {name: value for name, value in flags.items() if name not in _OF_DENOISE}
    flags |= {"volumetric": bool(volumetric), "deconvolving": True}
    return denoise.run(given, flags, adjust=adjust, role=ROLE, also_read=psf or ())


def _flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _parsed(name: str, value: Any) -> Any:
    from ..io.optics import index_of

    if name == "immersion":
        if not (index := index_of(value)):
            raise ValueError(f"--immersion takes a number, or air, water, silicone, glycerol or oil, not {value!r}.")
        return index
    if name == "kind" or not isinstance(value, str):
        return value
    try:
        return [float(part) for part in value.split(",")]
    except ValueError:
        raise ValueError(f"{_flag_of(name)} takes numbers such as 0.52 or 0.46,0.52, not {value!r}.") from None
