"""The controls of a denoiser, and the request that they stand for."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FloatSlider
from napari.layers import Image, Labels, Layer, Shapes

from ...io.layers import PARTICLE_LABEL
from ...methods.base import Method
from ...pipeline.documents import changed
from ...pipeline.options import Options, options_among
from ...pipeline.recipe import Recipe
from ...pipeline.setup import check_parameters
from ..layers import axes
from ..layers.marks import marks_on
from ..layers.origins import Origin, version_of
from ..shared.controls import Line, NumberBox, button, choice, row
from ..shared.panel import Panel
from .channels import stack_channels
from .parameters import ParameterControls, option_control
from .planning import Request
from .stripes import StripesControl

_NOISE = [("automatic", "auto"), ("Gaussian", "gaussian"), ("shot (Poisson)", "poisson"), ("speckle", "speckle")]
_GRAIN = [("automatic", "auto"), ("specimen", "specimen"), ("noise", "noise")]
_STANDARD: dict[str, Any] = {name: field for name, field in Options.model_fields.items() if field.title}
"""The options whose controls are made from the request's model."""
_OF_THE_IMAGE = [name for name, field in _STANDARD.items() if field.json_schema_extra.get("of_image")]
_OF_THE_LAYER = ("sigma", "grain", "stripes", "volumetric", "temporal", *_OF_THE_IMAGE, "twin", "background", "prior")
"""Controls whose values are true of one image. Each layer keeps its own."""
_OF_THE_WIDGET = ("noise", "strength", "preset", *(name for name in _STANDARD if name not in _OF_THE_IMAGE))
_IN_RECIPES = ("grain", "stripes", "volumetric", "temporal", "strength", "preset", *_STANDARD)
"""Controls that show an option of a loaded recipe."""


def _held(value: Any) -> Any:
    return weakref.ref(value) if isinstance(value, Layer) else value


class Settings:
    """``on_change`` is called for any change that needs a new plan."""

    def __init__(self, panel: Panel, method: Method[Any], on_change: Callable[[], None]) -> None:
        self._panel, self.method, self._on_change = panel, method, on_change
        self._filling = False
        self.loaded: Recipe | None = None
        """A recipe that is replayed until it is unloaded, or a setting other than the strength is changed."""
        self.owner: Origin | None = None
        """The pixels that it holds for, if it came from a result of theirs. One from a file holds for all."""
        self._before: dict[str, Any] = {}
        """The widget's settings before it was loaded."""
        self.replaying = Line(warning=True)
        self.recipe_row = row(self.replaying, unload := button("Unload", self.unload, "Measure the noise again."))
        self.recipe_row.visible, unload.max_width = False, 60
        self.noise = choice("Noise", self._noise_choices, "The kind of noise to look for.")
        self.sigma = NumberBox("σ", "or σ", tooltip="White noise of this standard deviation, in place of the estimate.")
        self.sigma.max_width = 70
        self.grain = choice(
            "Grain", _GRAIN, "What a grain is that is coarser than white noise. With specimen, only white noise goes."
        )
        self.stripes = StripesControl()
        self.strength = FloatSlider(
            label="Strength", value=1.0, min=0.1, max=4.0, step=0.05, tooltip="1 is automatic. Larger is smoother."
        )
        flat = "" if method.volumetric else "This is a 2D method."
        self.volumetric = CheckBox(text="Volumetric", tooltip=flat or "Denoise along Z too, by the pixel size.")
        self.temporal = CheckBox(text="Time-lapse", tooltip=flat or "Draw on the neighbouring frames too.")
        self.background = panel.layer_box(
            "Background", (Shapes, Labels), "Marks empty places, in which the noise is then measured.", True
        )
        self.twin = panel.layer_box("Twin", Image, "A second, independent exposure of the same scene.", True)
        standard = {name: option_control(name, field) for name, field in _STANDARD.items()}
        vars(self).update(standard)
        self.preset = choice("preset", [("default", None), ("paper", "paper")], "The paper's constants are for 0..255.")
        self.prior = panel.layer_box(
            "protect", (Labels, Image), "Painted labels, or a bright image, mark what to keep.", True
        )
        self.parameters = ParameterControls(method.parameters, self._changed)
        self.noise_row = row(self.noise, self.sigma, label="Noise")
        self.rare = [self.background, self.twin, *standard.values()]
        self.of_method: list[Any] = [self.preset] * (method.paper is not None) + [self.prior] * method.takes_prior
        self.of_method += self.parameters.controls.values()

        self._defaults = {name: getattr(self, name).value for name in _OF_THE_LAYER}
        self.preset.changed.connect(lambda name: self.parameters.show(self.method.paper or {} if name else {}))
        for name in {*_OF_THE_LAYER, *_OF_THE_WIDGET} - {"strength"}:
            getattr(self, name).changed.connect(lambda _, name=name: self._changed(name))

    def _noise_choices(self, _: Any) -> list[tuple[str, str]]:
        return [("from the recipe", "auto")] if self.loaded else _NOISE

    def _changed(self, name: str = "") -> None:
        if self._filling:
            return
        if name not in ("twin", "prior"):  # A recipe stores neither.
            self._replay(None)
        if name in _OF_THE_LAYER and self._panel.source.value is not None:
            shown, selected = self._panel.layer, self._panel.selected()
            value = _held(getattr(self, name).value)
            if name == "joint" and value and (stack := stack_channels(self._panel)) is not None:
                shown = self._panel.source.value = stack
            for layer in selected if shown in selected and name != "twin" else [shown]:
                axes.chosen_for(layer)[name] = value
            self.show_layer()
        self._on_change()

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        before, self._filling = self._filling, True
        try:
            yield
        finally:
            self._filling = before

    def _fill(self, values: Mapping[str, Any]) -> None:
        with self._quietly():
            for name, value in values.items():
                if name == "parameters":
                    self.parameters.show(value)
                    continue
                control = getattr(self, name)
                if isinstance(value, weakref.ref):
                    value = value() if value() in control.choices else None
                if name == "strength":
                    control.min, control.max = min(0.1, value), max(4.0, value)
                if control.value != value:  # The cursor stays in a box that is being typed in.
                    control.value = value

    def _can(self, layer: Any, volumetric: bool) -> dict[str, bool]:
        """Which of the settings that need a stack make sense for a layer."""
        deep, timed = axes.taken_as(layer, True, False), axes.taken_as(layer, volumetric, True)
        return {
            "volumetric": self.method.volumetric and deep.length("Z") > 1,
            "temporal": self.method.volumetric and timed.length("T") > 1,
            "halves": bool(set("TZI") & set(deep.axes)) and PARTICLE_LABEL not in layer.axis_labels,
        }

    def _usual_for(self, layer: Any) -> dict[str, Any]:
        """The settings of a layer for which the user has chosen none."""
        return self._defaults

    def makes(self, recipe: Recipe) -> bool:
        """Whether a recipe is one that this widget could have made."""
        return recipe.method == self.method.name and not recipe.psf

    def for_files(self) -> dict[str, Any]:
        """Further arguments of ``denoise_files``."""
        return {}

    def show_layer(self) -> None:
        """Show the settings of the source layer, and offer only those that it can have."""
        layer = self._panel.source.value
        if layer is None:
            return
        chosen = axes.chosen_for(layer)
        values = {name: chosen.get(name, usual) for name, usual in self._usual_for(layer).items()}
        can = self._can(layer, values["volumetric"])
        values |= {name: values[name] and able for name, able in can.items()}
        values |= {name: getattr(self.loaded, name) for name in values if self.loaded and name in _IN_RECIPES}
        self._fill(values)
        for name, able in can.items():
            getattr(self, name).enabled = able or values[name]
        self._panel.axes_line.show(layer)

    def _replay(self, recipe: Recipe | None, name: str = "", owner: Origin | None = None) -> None:
        if recipe and not self.loaded:
            self._before = {name: getattr(self, name).value for name in _OF_THE_WIDGET}
            with suppress(ValueError):  # A mistyped number is not put back.
                self._before["parameters"] = self.parameters.values()
        self.loaded, self.owner = recipe, owner
        with self._quietly():
            self.noise.reset_choices()
        self.replaying.value = f"Replaying {name}. The noise is not measured."
        self.recipe_row.visible, self.noise_row.enabled = bool(recipe), not recipe
        if recipe:
            self._fill({name: getattr(recipe, name) for name in (*_IN_RECIPES, "parameters")})

    def load(self, recipe: Recipe, name: str) -> None:
        """Show a recipe's settings, and replay it on every image."""
        self._replay(recipe, name)
        self.show_layer()
        self._on_change()

    def unload(self) -> None:
        """Go back to the settings from before the recipe."""
        self._replay(None)
        self._fill(self._before)
        self.show_layer()
        self._on_change()

    def on_source(self) -> None:
        """The source layer, or its data, has changed. A recipe that came with its result ends there."""
        if self.owner and self.owner.raw is not self._panel.source.value:
            self.unload()
        self.show_layer()

    def restore(self, settings: Mapping[str, Any]) -> None:
        """Go back to the settings of a run on the source layer. Those of a tuned one are its recipe alone."""
        layer, recipe = self._panel.layer, settings["recipe"]
        if recipe is not self.loaded:
            self._replay(recipe, "the recipe of the selected result, for this image only", recipe and Origin.on(layer))
        axes.chosen_for(layer).update({name: settings[name] for name in _OF_THE_LAYER if name in settings})
        self._fill({name: settings[name] for name in (*_OF_THE_WIDGET, "parameters") if name in settings})
        self.show_layer()

    def options(self) -> Options:
        """What the controls ask for, of any image."""
        sigma = None if self.loaded else self.sigma.number()
        if sigma is not None and not 0 <= sigma < float("inf"):
            raise ValueError(f"σ must be 0 or more, not {sigma}.")
        return options_among(
            {name: getattr(self, name).value for name in _IN_RECIPES},
            method=self.method.name,
            noise=self.noise.value if sigma is None else sigma,
            needs_prior=self.prior.value is not None,
            parameters=dict(check_parameters(self.method.name, self.parameters.values())),
        )

    def request(self, layer: Any) -> Request:
        """What the controls ask for, of a layer. Among several, one that is no stack is denoised as it is."""
        options, twin, marking = self.options(), axes.twin_of(self._panel.viewer, layer), self.background.value
        if self.owner and self.owner.raw is not layer:
            raise ValueError(f"The recipe is not that of {layer.name!r} as it is now. Press Unload.")
        if not self.loaded:
            can = self._can(layer, options.volumetric)
            unable: dict[str, Any] = {name: False for name, able in can.items() if not able}
            options = changed(options, **unable)
        image = axes.taken_as(layer, options.volumetric, options.temporal)
        options = changed(options, axes=image.axes, spacing=axes.voxel_of(image))
        if twin is layer:
            raise ValueError("The twin is the image itself. Choose the other exposure.")
        if marking is not None and not isinstance(options.noise, str):
            raise ValueError("A background measures the noise, but σ states it. Clear σ, or choose no background.")
        settings = {name: _held(getattr(self, name).value) for name in (*_OF_THE_WIDGET, *_OF_THE_LAYER)}
        settings |= {name: getattr(options, name) for name in ("volumetric", "temporal", "halves", "parameters")}
        settings |= {"twin": _held(twin), "recipe": self.loaded, "axes": axes.stated(layer).axes}
        settings |= {"pixel size": axes.voxel_in_words(axes.stated(layer)), "pixels": version_of(layer)}
        marks = None if marking is None or self.loaded else marks_on(self._panel.viewer, layer, image.axes, marking)
        twin = None if twin is None else axes.data_of(twin)
        return Request(image, options, twin, self._prior(), marks, self.loaded, settings)

    def _prior(self) -> Any:
        layer = self.prior.value
        if isinstance(layer, Image):
            low, high = layer.contrast_limits
            return (axes.data_of(layer) - float(low)) / float(high - low)
        return None if layer is None else axes.data_of(layer)


def differences(new: Mapping[str, Any], old: Mapping[str, Any]) -> str:
    """The settings of one run that another did not have, in a few words for its layers' names."""
    new, old = ({**settings, **settings["parameters"], "parameters": None} for settings in (new, old))
    return ", ".join(_in_words(name, value) for name, value in new.items() if value != old.get(name))


def _in_words(name: str, value: Any) -> str:
    name = {"sigma": "σ", "temporal": "time-lapse", "defects": "defect removal"}.get(name, name.replace("_", " "))
    if name == "pixels":
        return "new pixels"
    if name == "stripes":
        return {"off": "stripes kept", "auto": "destriped", "rings": "no rings"}.get(value, f"destriped at {value}")
    if name == "kind":
        return str(value)
    if value is None or value is False or value == "" or (name == "flatten" and not value):
        return f"no {name}"
    if value is True or isinstance(value, weakref.ref | Recipe | Path):
        return name
    return f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
