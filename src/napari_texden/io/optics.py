"""What a file says of its optics, and the blur that follows from that and from what the user states."""

from collections.abc import Callable, Mapping
from typing import Any

from ..optics import ctf, light
from ..pipeline.documents import validated
from .image import Image, size_or_none

KEY = "optics"
"""In :attr:`Image.native`: the known fields of an ``Optics`` for each channel."""
Fields = dict[str, Any]
_KINDS = {"multiphoton": "two-photon", "twophoton": "two-photon", "spim": "light-sheet", "lightsheet": "light-sheet",
          "confocal": "confocal", "widefield": "widefield"}  # fmt: skip
_MEDIA = {"oil": 1.515, "water": 1.333, "glyc": 1.46, "silicon": 1.405, "air": 1.0, "dry": 1.0}


def index_of(immersion: Any) -> float | None:
    """The refractive index of a medium that is given by its name or as a number."""
    named = (index for name, index in _MEDIA.items() if str(immersion).strip().lower().startswith(name))
    return size_or_none(immersion) or next(named, None)


def fields_of(
    mode: Any, na: Any, immersion: Any, emission: Any, excitation: Any, *, airy: Any = None, pinhole: Any = None
) -> Fields:
    """One channel's optics from a file's values, of which any may be absent. The wavelengths are in nanometres.

    ``mode`` is text that names the kind of microscope. The pinhole's diameter is ``airy`` in Airy units, or else
    ``pinhole`` in micrometres of the specimen.
    """
    words = "".join(filter(str.isalpha, str(mode).lower()))
    na, emission, excitation, airy, pinhole = map(size_or_none, (na, emission, excitation, airy, pinhole))
    if not airy and pinhole and na and emission:
        airy = pinhole / (1.22e-3 * emission / na)
    fields = {
        "kind": next((kind for word, kind in _KINDS.items() if word in words), None),
        "na": na,
        "immersion": index_of(immersion),
        "wavelength": emission and emission / 1000,
        "excitation": excitation and excitation / 1000,
        "pinhole": airy,
    }
    return {name: value if name == "kind" else round(value, 4) for name, value in fields.items() if value}


def optics_in(image: Image) -> list[Fields]:
    """What is known of each channel's optics."""
    listed = image.native["ome"].optics() if "ome" in image.native else image.native.get(KEY, ())
    return list(listed) if len(listed) == image.length("C") else [{}] * image.length("C")


def optics_for(known: list[Fields], stated: Fields, deep: bool, name_of: Callable[[str], str]) -> list[light.Optics]:
    """The optics of each channel. What is ``stated`` overrules what is ``known``, and may have a list for a value.

    ``name_of`` gives the user's name for a field, by which a missing one is asked for.
    """
    channels = [dict(fields) for fields in known]
    for name, value in stated.items():
        values = list(value) if isinstance(value, list | tuple) else [value]
        if len(values) not in (1, len(channels)):
            raise ValueError(f"{name_of(name)} has {len(values)} values, but the image has {len(channels)} channel(s).")
        for index, fields in enumerate(channels):
            fields[name] = values[index % len(values)]
    missing = [name for fields in channels for name in light.missing_from(fields, deep)]
    _ask_for(missing, light.MEANINGS, name_of)
    return [validated(light.Optics, light.used_among(fields)) for fields in channels]


def ctf_for(row: Mapping[str, Any], stated: Fields, name_of: Callable[[str], str]) -> ctf.CTF:
    """The CTF of a STAR file's row, which may be empty. What is ``stated`` overrules it."""
    fields = ctf.fields_in(row) | stated
    _ask_for([name for name in ctf.MEANINGS if name not in fields], ctf.MEANINGS, name_of)
    return validated(ctf.CTF, fields)


def _ask_for(missing: list[str], meanings: Mapping[str, str], name_of: Callable[[str], str]) -> None:
    if missing:
        listed = [f"{meanings[name]} ({name_of(name)})" for name in dict.fromkeys(missing)]
        text = " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))
        raise ValueError(f"The image does not state all that its blur depends on. Give {text}.")
