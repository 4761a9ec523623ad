"""The controls that say what blurred a layer. They start from its file, and each layer keeps its corrections."""

import re
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from magicgui.widgets import CheckBox, LineEdit
from napari.layers import Image

from ...io.formats import PICTURES, format_of
from ...io.layers import CHANNEL_NUMBER, FILE, OPTICS, SERIES
from ...io.omezarr import is_store
from ...io.optics import Fields, ctf_for, index_of, optics_for, optics_in
from ...io.psf import opened
from ...io.reading import Contents
from ...optics import ctf, light
from ...pipeline.blurs import Blur, blurs_of
from ..layers import axes
from ..layers.origins import version_of
from ..shared.controls import Line, ask_path, choice, form, row
from ..shared.panel import Panel

MEASURED, CTF = "measured", "ctf"
_KINDS = [("(choose)", ""), ("widefield", "widefield"), ("confocal", "confocal"), ("two-photon", "two-photon"),
          ("light sheet", "light-sheet"), ("measured PSF", MEASURED), ("CTF (cryo-EM)", CTF)]  # fmt: skip


class _Box(NamedTuple):
    label: str
    tooltip: str
    scale: float = 1.0
    """What is shown, over the field's value."""


_EACH = "For several channels in one layer, give a value for each, with spaces between."
_BOXES = {
    "na": _Box("NA", "The objective's numerical aperture."),
    "immersion": _Box("Immersion", "Its refractive index, or air, water, silicone, glycerol or oil."),
    "wavelength": _Box("Emission, nm", _EACH, 1000),
    "excitation": _Box("Excitation, nm", _EACH, 1000),
    "pinhole": _Box("Pinhole, AU", "Its diameter in Airy units."),
    "sheet": _Box("Sheet, µm", "The light sheet's thickness at half its brightness."),
    "reach": _Box("Reach, µm", "How far along Z the PSF goes. More removes more haze from a thick specimen."),
    "defocus": _Box("Defocus, µm", "Positive for underfocus. With astigmatism, the mean of the two."),
    "voltage": _Box("Voltage, kV", "The acceleration voltage."),
    "cs": _Box("Cs, mm", "The spherical aberration."),
    "amplitude_contrast": _Box("Amplitude", "The share of amplitude contrast, such as 0.07."),
    "astigmatism": _Box("Astigmatism, µm", "Defocus U less defocus V."),
    "angle": _Box("Its angle, °", "That of defocus U, from X towards Y, as in RELION."),
    "phase_shift": _Box("Phase shift, °", "Of a phase plate."),
}
_OF_A_CTF = [name for name in ctf.CTF.model_fields if name != "kind"]
_OF_A_CHANNEL = ("wavelength", "excitation", "psf")
"""The others are true of all the channels of a file."""
_QUICK = 1 << 21
"""Voxels. The beads of a larger image are averaged in the background."""


def label_of(name: str) -> str:
    """What the viewer calls a field."""
    return _BOXES[name].label.split(",")[0] if name in _BOXES else "Blur"


def known_of(layer: Any) -> list[Fields]:
    """What a layer's file says of the optics of each of the layer's channels. The file is asked once."""
    if OPTICS not in layer.metadata:
        layer.metadata[OPTICS] = []
        with suppress(ValueError, OSError):  # It is in no format of ours, or gone.
            path = Path(name) if (name := layer.metadata.get(FILE) or layer.source.path) else None
            if path and (is_store(path) or format_of(path) not in PICTURES):
                contents = Contents.of(path)
                layer.metadata[OPTICS] = optics_in(contents.load(contents.number_of(layer.metadata.get(SERIES))))
    listed, count = layer.metadata[OPTICS], axes.stated(layer).length("C")
    if (number := layer.metadata.get(CHANNEL_NUMBER)) is not None:
        listed = listed[number : number + 1]
    if len(listed) == count:
        return list(listed)
    # Another reader has split the channels, and does not say which this is.
    return [{k: v for k, v in (listed or [{}])[0].items() if all(one.get(k) == v for one in listed)}] * count


def _text(name: str, channels: list[Fields]) -> str:
    values: list[Any] = [fields.get(name) for fields in channels]
    values = values[:1] if len(set(values)) == 1 else values
    return " ".join(f"{value * _BOXES[name].scale:.6g}" for value in values) if None not in values else ""


def _value(name: str, text: str) -> Any:
    if name == "immersion" and (index := index_of(text.replace(",", "."))):
        return index
    try:
        values = [float(part.replace(",", ".")) / _BOXES[name].scale for part in re.split(r",?[\s;]+", text.strip())]
    except ValueError:
        raise ValueError(f"{label_of(name)} must be a number, not {text!r}.") from None
    if _BOXES[name].scale == 1000 and not all(0.2 <= value <= 2.5 for value in values):
        raise ValueError(f"{label_of(name)} is in nanometres, from 200 to 2500, so it cannot be {text}.")
    return values if len(values) > 1 else values[0]


class BlurControls:
    """``on_change`` is called when the user changes any of them."""

    def __init__(self, panel: Panel, on_change: Callable[[], None], on_ready: Callable[[], None]) -> None:
        self._panel, self._on_change, self._on_ready, self._filling = panel, on_change, on_ready, False
        self._task = panel.new_task()
        self._reading: Any = None
        self._measured: dict[Any, Any] = {}
        """By the state of each PSF's layer or file, its blurs or its error."""
        self.kind = choice("Blur", _KINDS, "Compute the PSF from the optics, take a measured one, or undo a CTF.")
        self.psf = panel.layer_box("PSF", Image, "One bead or a field of them. It is centred and cleaned.", True)
        browse = panel.button("File…", self._browse, "Take the PSF from a file.")
        browse.max_width = 50
        self.boxes = {name: LineEdit(name=name, label=box.label, tooltip=box.tooltip) for name, box in _BOXES.items()}
        for name in ("reach", "astigmatism", "angle", "phase_shift"):
            self.boxes[name].native.setPlaceholderText("13 slices" if name == "reach" else "0")
        self.phase_flipped = CheckBox(text="Phases are corrected already", tooltip="As they are in many tomograms.")
        self.controls: dict[str, Any] = {"kind": self.kind, "psf": self.psf, **self.boxes}
        self.controls["phase_flipped"] = self.phase_flipped
        self._rows = self.controls | {"psf": row(self.psf, browse, label="PSF")}
        self.form, self.origin = form(self._rows.values()), Line()
        for name, control in self.controls.items():
            control.changed.connect(partial(self._changed, name))
        self.show(None)

    def typed_for(self, layer: Any) -> dict[str, Any]:
        """What the user has chosen or typed for a layer."""
        return axes.chosen_for(layer).setdefault("blur", {}) if layer is not None else {}

    def _changed(self, name: str, value: Any) -> None:
        if self._filling or (shown := self._panel.source.value) is None:
            return
        file, selected = shown.metadata.get(FILE), self._panel.selected()
        others = [x for x in self._panel.viewer.layers if file and x.metadata.get(FILE) == file]
        others += selected * (shown in selected)
        for layer in [shown, *others * (name not in _OF_A_CHANNEL)]:
            self.typed_for(layer)[name] = weakref.ref(value) if isinstance(value, Image) else value
        self._arrange(shown)
        self._on_change()

    def _browse(self) -> None:
        if path := ask_path(self._panel.native, "A measured PSF", "Images (*)"):
            self.typed_for(self._panel.layer)["psf"] = path
            self.show(self._panel.layer)
            self._on_change()

    def kind_of(self, layer: Any) -> str:
        """What the Blur box holds for a layer."""
        typed = self.typed_for(layer)
        return str(typed.get("kind", "" if layer is None else known_of(layer)[0].get("kind", "")))

    def _fields(self, layer: Any, kind: str) -> list[str]:
        if kind in (MEASURED, CTF, ""):
            return {MEASURED: ["psf"], CTF: _OF_A_CTF, "": []}[kind]
        deep = layer is not None and axes.image_of(layer).length("Z") > 1
        return [*light.needed_by(kind, deep)[1:], *["reach"] * (deep and kind == "widefield")]

    def show(self, layer: Any) -> None:
        """Fill the controls for a layer."""
        known, typed = [{}] if layer is None else known_of(layer), self.typed_for(layer)
        values = {name: _text(name, known) for name in _BOXES} | {"phase_flipped": False} | typed
        held = typed.get("psf")
        psf = held() if isinstance(held, weakref.ref) else None
        self._filling = True
        try:
            for name, value in (
                values | {"kind": self.kind_of(layer), "psf": psf if psf in self.psf.choices else None}
            ).items():
                if self.controls[name].value != value:  # The cursor stays in a box that is being typed in.
                    self.controls[name].value = value
        finally:
            self._filling = False
        self._arrange(layer)

    def _arrange(self, layer: Any) -> None:
        kind, typed = self.kind_of(layer), self.typed_for(layer)
        shown, layout = self._fields(layer, kind), self.kind.native.parentWidget().layout()
        for name, widget in self._rows.items():
            for native in filter(None, (widget.native, layout.labelForField(widget.native))):
                native.setVisible(name == "kind" or name in shown)
        read = [label_of(name) for name in shown if name in _BOXES and name not in typed and self.boxes[name].value]
        file = typed.get("psf") if kind == MEASURED else None
        self.origin.value = (
            f"From the file: {', '.join(read)}." if read else f"From {file.name}." if isinstance(file, Path) else ""
        )

    def stated(self, layer: Any) -> Fields:
        """The fields that the user has given for a layer's kind of blur."""
        typed, fields = self.typed_for(layer), self._fields(layer, self.kind_of(layer))
        given = {name: typed[name] for name in fields if name != "psf" and str(typed.get(name, "")).strip()}
        return {name: _value(name, text) if name in _BOXES else text for name, text in given.items()}

    def remembered(self, layer: Any) -> Mapping[str, Any]:
        """What a run on a layer keeps of these controls, which its layers' names tell from another run's."""
        known, typed, kind = known_of(layer), self.typed_for(layer), self.kind_of(layer)
        usual = {name: _text(name, known) for name in _BOXES} | {"phase_flipped": False, "psf": None}
        return {"kind": kind} | {name: typed.get(name, usual[name]) for name in self._fields(layer, kind)}

    def blurs(self, layer: Any) -> tuple[Blur, ...]:
        """The blur of each of a layer's channels."""
        kind, typed = self.kind_of(layer), self.typed_for(layer)
        if not kind:
            raise ValueError(f"Choose what blurred {layer.name!r}, under Blur.")
        if kind == MEASURED:
            return self._beads(layer)
        if kind == CTF:
            return (ctf_for({}, self.stated(layer), label_of),)
        cleared = {name for name, text in typed.items() if text == ""}
        known = [{name: value for name, value in one.items() if name not in cleared} for one in known_of(layer)]
        stated = self.stated(layer) | ({"kind": kind} if "kind" in typed else {})
        return tuple(optics_for(known, stated, axes.image_of(layer).length("Z") > 1, label_of))

    def _beads(self, layer: Any) -> tuple[Blur, ...]:
        held = self.typed_for(layer).get("psf")
        psf = held() if isinstance(held, weakref.ref) else held
        if psf is None or not (isinstance(psf, Path) or psf in self._panel.viewer.layers):
            raise ValueError(f"Choose the PSF of {layer.name!r}: a layer or a file.")
        if psf is layer:
            raise ValueError("The PSF is the image itself. Select the image, and choose the beads as its PSF.")
        key: Any
        source: Any
        if isinstance(psf, Path):
            key, source, size = (psf, psf.stat().st_mtime_ns), psf, psf.stat().st_size // 2
        else:
            source = axes.stated(psf)
            key, size = (version_of(psf), source.axes, source.spacing, source.units), source.data.size

        def work(_: Any) -> Any:
            try:
                return blurs_of(opened(source))
            except (ValueError, TypeError, OSError) as error:
                return ValueError(str(error))

        def keep(found: Any) -> None:
            self._measured[key], self._reading = found, None
            self._on_ready()

        if key not in self._measured and size <= _QUICK:
            self._measured[key] = work(None)
        if key not in self._measured:
            if self._reading != key or not self._task.running:
                self._reading = key
                self._task.start(work, keep)
            raise ValueError("The beads are being averaged. That takes a moment.")
        if isinstance(found := self._measured[key], Exception):
            raise ValueError(str(found))
        return found
