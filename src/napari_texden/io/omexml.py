"""OME-XML. ome-types writes it. A few attributes are read without it, which is quick and forgives invalid files."""

import copy
import json
import re
import warnings
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from .image import NOTE, Calibration, Channel, Image, number_or, size_or_none
from .optics import Fields, fields_of
from .units import convert, kind_of, unit_name

THUMBNAILS = ("thumbnail", "label image", "macro image")
"""What Bio-Formats and tifffile name the small pictures that come with an image."""
_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_OLDER_NAMESPACES = re.compile(r"http://www\.openmicroscopy\.org/Schemas/(OME|SA|ROI|SPW|BinaryFile)/\d{4}-\d\d")
_SHARED = ("Experiment", "Experimenter", "ExperimenterGroup", "Instrument", "StructuredAnnotations", "Rights")
_SIZES = {"T": "TimeIncrement", **{letter: f"PhysicalSize{letter}" for letter in "ZYX"}}


class Description(NamedTuple):
    """One image of an OME document."""

    root: Element
    image: Element
    unannounced: bool = False
    """Whether its file's name lacks ``.ome``."""

    @property
    def name(self) -> str:
        """The image's name."""
        return self.image.get("Name", "")

    @property
    def pixels(self) -> Element:
        """Its Pixels element."""
        return self.image.findall("{*}Pixels")[0]

    def annotations(self) -> list[Element]:
        """The annotations that the image refers to."""
        wanted = {reference.get("ID") for reference in self.image.iterfind("{*}AnnotationRef")}
        return [found for found in self.root.iterfind("{*}StructuredAnnotations/*") if found.get("ID") in wanted]

    def calibration(self) -> Calibration:
        """The sizes, and as the origin the stage position of the first plane."""
        planes = self.pixels.iterfind("{*}Plane")
        first = next((p for p in planes if not any(number_or(p.get(f"The{c}")) for c in "ZTC")), Element(""))
        found: Calibration = {}
        for letter, key in _SIZES.items():
            if size := size_or_none(self.pixels.get(key)):
                unit = unit_name(self.pixels.get(f"{key}Unit", "s" if letter == "T" else "µm"))
                at, at_unit = number_or(first.get(f"Position{letter}")), unit_name(first.get(f"Position{letter}Unit"))
                found[letter] = size, unit, convert(at, at_unit, unit) if kind_of(at_unit) == kind_of(unit) else 0.0
        return found

    def channels(self) -> tuple[Channel, ...]:
        """The channels' names and colours. A colour is RGBA in a signed integer."""
        listed = self.pixels.findall("{*}Channel")
        colours = (number_or(channel.get("Color"), None) for channel in listed)
        return tuple(
            Channel.of(channel.get("Name"), None if colour is None else f"{int(colour) >> 8 & 0xFFFFFF:06X}")
            for channel, colour in zip(listed, colours, strict=True)
        )

    def optics(self) -> list[Fields]:
        """What is known of each channel's optics."""
        settings, lenses = self.image.find("{*}ObjectiveSettings"), self.root.findall("{*}Instrument/{*}Objective")
        settings = Element("") if settings is None else settings
        named = [lens for lens in lenses if lens.get("ID") == settings.get("ID")] or lenses * (len(lenses) == 1)
        lens = named[0] if named else Element("")
        immersion = settings.get("RefractiveIndex") or lens.get("Immersion") or settings.get("Medium")
        power = size_or_none(lens.get("CalibratedMagnification") or lens.get("NominalMagnification"))

        def length(channel: Element, key: str, usual: str) -> float:
            unit = unit_name(channel.get(f"{key}Unit", usual))
            return convert(number_or(channel.get(key)), unit, usual) if kind_of(unit) == "space" else 0.0

        return [
            fields_of(
                channel.get("AcquisitionMode"), lens.get("LensNA"), immersion,
                *(length(channel, f"{light}Wavelength", "nanometer") for light in ("Emission", "Excitation")),
                pinhole=power and length(channel, "PinholeSize", "micrometer") / power,
            )
            for channel in self.pixels.findall("{*}Channel")
        ]  # fmt: skip

    def note(self) -> Any:
        """Our note: in an annotation, or in older files in the description."""
        texts = [self.image.findtext("{*}Description"), *(found.findtext("{*}Value") for found in self.annotations())]
        return next((json.loads(text.split("=", 1)[1]) for text in texts if _is_note(text) and text), None)


def _is_note(text: str | None) -> bool:
    return (text or "").startswith(f"{NOTE}=")


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def descriptions(root: Element, unannounced: bool = False) -> list[Description]:
    """The images of a document."""
    return [Description(root, image, unannounced) for image in root.iterfind("{*}Image") if image.findall("{*}Pixels")]


def _excerpt(source: Description, shared: tuple[str, ...]) -> str:
    """A document with one image and the ``shared`` parts, without what says how its pixels were stored."""
    root = Element(f"{{{_NAMESPACE}}}OME")
    regions = {reference.get("ID") for reference in source.image.iterfind("{*}ROIRef")}
    for part in source.root:
        if part is source.image or (_tag(part) in shared and (_tag(part) != "ROI" or part.get("ID") in regions)):
            root.append(copy.deepcopy(part))

    def prune(is_false: Any) -> None:
        for parent in list(root.iter()):
            parent[:] = [child for child in parent if not is_false(child)]

    prune(lambda e: _tag(e) in ("TiffData", "MetadataOnly", "HashSHA1") or _is_note(e.text))
    prune(lambda e: e.get("Namespace", "").lower().endswith(("/modulo", "/pyramidresolution", NOTE)))
    kept = {element.get("ID") for element in root.iter() if not _tag(element).endswith(("Ref", "Settings"))}
    prune(lambda e: e.get("ID") and e.get("ID") not in kept)
    return _OLDER_NAMESPACES.sub(_NAMESPACE, ElementTree.tostring(root, encoding="unicode"))


def _kept(image: Image) -> Any:
    """The source's document, or as much of it as is valid. None if there is none."""
    from ome_types import from_xml

    if (source := image.native.get("ome")) is None:
        return None
    document = None
    for shared in ((*_SHARED, *["ROI"] * image.has_same("shape")), ()):
        with warnings.catch_warnings(action="ignore"):  # It mends invalid IDs, and says so.
            try:
                document = from_xml(_excerpt(source, shared), validate=False)
                break
            except Exception:  # Its parser and its models each have errors of their own.
                continue
    if document is None or not shared:
        warnings.warn("The source's OME-XML is not valid, so some of its metadata is not kept.", stacklevel=1)
    return document


def _ome_unit(unit: str | None, letter: str) -> Any:
    """OME's name for a unit, or None if it has none."""
    from ome_types.model import UnitsLength, UnitsTime

    name = (unit or "reference_frame").replace("_", "").upper()
    return (UnitsTime if letter == "T" else UnitsLength).__members__.get(name)


def to_xml(image: Image, stored: Image, dtype: np.dtype, note: dict[str, Any]) -> str:
    """The OME-XML of an image whose planes are ``stored`` in the order T, Z, C."""
    from ome_types import model

    document = _kept(image) or model.OME()
    old = document.images[0] if document.images else None
    samples, count = stored.length("S"), stored.length("C")
    fields: dict[str, Any] = {f"size_{letter.lower()}": stored.length(letter) for letter in "TZYX"}
    fields |= {"size_c": count * samples, "type": {"f": "float"}.get(dtype.kind, dtype.name)}
    position: dict[str, Any] = {}
    for letter in "TZYX":
        size, name, at = stored.along(letter)
        if size and (unit := _ome_unit(name, letter)):
            key = "time_increment" if letter == "T" else f"physical_size_{letter.lower()}"
            fields |= {key: size, f"{key}_unit": unit}
            if letter != "T" and any(stored.origin):
                position |= {f"position_{letter.lower()}": at, f"position_{letter.lower()}_unit": unit}

    channels = old.pixels.channels if old else []
    channels = channels if len(channels) == count else [model.Channel(id=f"Channel:0:{n}") for n in range(count)]
    for channel, ours in zip(channels, image.channels or [Channel()] * count, strict=False):
        channel.samples_per_pixel, channel.name = samples, ours.name
        if ours.colour:
            channel.color = model.Color(f"#{bytes(ours.colour).hex()}")
    planes = [model.Plane(the_z=0, the_t=0, the_c=0, **position)] if position else []
    if old and image.has_same("origin"):
        same_planes = all(getattr(old.pixels, key) == fields[key] for key in ("size_t", "size_z", "size_c"))
        planes = old.pixels.planes if same_planes and old.pixels.planes else planes
        for key in ("time_increment", "physical_size_z"):  # Also true of a single frame or slice.
            if same_planes and key not in fields and image.has_same("axes", "spacing") and getattr(old.pixels, key):
                fields |= {name: getattr(old.pixels, name) for name in (key, f"{key}_unit")}
    elif old:
        old.stage_label = None
    pixels = model.Pixels(
        id="Pixels:0", dimension_order=model.Pixels_DimensionOrder.XYCZT, big_endian=False, interleaved=samples > 1,
        channels=channels, planes=planes, **fields,
        tiff_data_blocks=[model.TiffData(ifd=0, plane_count=count * stored.length("Z") * stored.length("T"))],
    )  # fmt: skip
    new = old or model.Image(id="Image:0", name=image.name or None, pixels=pixels)
    comment = model.CommentAnnotation(id=f"Annotation:{NOTE}", namespace=NOTE, value=f"{NOTE}={json.dumps(note)}")
    new.pixels, new.annotation_refs = pixels, [*new.annotation_refs, model.AnnotationRef(id=comment.id)]
    annotations: Any = document.structured_annotations or model.StructuredAnnotations()
    annotations.append(comment)
    document.images, document.structured_annotations, document.creator = [new], annotations, image.creator
    return '<?xml version="1.0" encoding="UTF-8"?>' + document.to_xml().strip()
