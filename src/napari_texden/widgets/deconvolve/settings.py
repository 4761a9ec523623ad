"""The controls of the Deconvolve widget: those of a denoiser whose method can be chosen, and the blur."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ...batch.deconvolving import ROLE, Blurring
from ...deconvolution import spacing_for
from ...methods import METHODS
from ...methods.base import Method
from ...pipeline.documents import changed
from ...pipeline.recipe import Recipe
from ..denoiser.parameters import ParameterControls
from ..denoiser.planning import Request
from ..denoiser.settings import Settings
from ..layers import axes
from ..shared.controls import choice, form
from ..shared.panel import Panel
from .blur import CTF, MEASURED, BlurControls, label_of


class DeconvolveSettings(Settings):
    def __init__(self, panel: Panel, method: Method[Any], on_change: Callable[[], None]) -> None:
        super().__init__(panel, method, on_change)
        self.blur = BlurControls(panel, self._changed, on_change)
        choices = [(one.title if name != "auto" else "automatic", name) for name, one in METHODS.items()]
        self.denoiser = choice("Denoiser", choices, "The prior: it removes the noise before the blur is undone.")
        self.denoiser.changed.connect(self._on_denoiser)
        self.volumetric.tooltip = "Denoise along Z too. A Z axis is deconvolved in 3D in either case."
        self.strength.tooltip = "1 is automatic. Larger denoises more, and sharpens less."
        self._parameters = {name: ParameterControls(one.parameters, self._changed) for name, one in METHODS.items()}
        self._forms = {name: form(own.controls.values()) for name, own in self._parameters.items()}
        self._preset_form, self._prior_form = form([self.preset]), form([self.prior])
        self.of_method = [self._preset_form, self._prior_form, *self._forms.values()]
        self.rare.insert(0, self.denoiser)
        self._use(method.name)

    def _use(self, name: str) -> None:
        if name != self.method.name:
            self._fill({"preset": None, "prior": None})
            self._parameters[self.method.name].show({})
        self.method, self.parameters = METHODS[name], self._parameters[name]
        with self.denoiser.changed.blocked():
            self.denoiser.value = name
        self._preset_form.visible, self._prior_form.visible = self.method.paper is not None, self.method.takes_prior
        for other, controls in self._forms.items():
            controls.visible = other == name

    def _on_denoiser(self, name: str) -> None:
        with self._quietly():
            self._use(name)
        self._changed()
        self.show_layer()

    def _usual_for(self, layer: Any) -> dict[str, Any]:
        return super()._usual_for(layer) | {"volumetric": axes.stated(layer).length("Z") > 1}

    def show_layer(self) -> None:
        super().show_layer()
        self.blur.show(self._panel.source.value)
        self.blur.form.visible = self.blur.origin.visible = not self.loaded
        if self.loaded:
            self.replaying.value += "" if "Its blur" in self.replaying.value else f" Its blur: {self.loaded.psf[0]}."

    def _changed(self, name: str = "") -> None:
        was_replaying = self.loaded is not None
        super()._changed(name)
        if was_replaying and self.loaded is None:
            self.show_layer()

    def makes(self, recipe: Recipe) -> bool:
        return bool(recipe.psf)

    def load(self, recipe: Recipe, name: str) -> None:
        with self._quietly():
            self._use(recipe.method)
        super().load(recipe, name)

    def unload(self) -> None:
        if self._before.get("parameters", {}).keys() != self.parameters.controls.keys():  # They are another method's.
            self._before = {name: value for name, value in self._before.items() if name not in ("parameters", "preset")}
        super().unload()

    def restore(self, settings: Mapping[str, Any]) -> None:
        with self._quietly():
            self._use(settings["denoiser"])
        known = self.blur.remembered(self._panel.layer)
        own = {name: settings[name] for name in self.blur.controls if name in settings}
        self.blur.typed_for(self._panel.layer).update({k: v for k, v in own.items() if v != known.get(k)})
        super().restore(settings)

    def request(self, layer: Any) -> Request:
        request = super().request(layer)
        request.settings["denoiser"] = self.method.name
        if self.loaded:
            return request
        request.settings.update(self.blur.remembered(layer))
        blurs, image = self.blur.blurs(layer), request.image
        spacing = spacing_for(image, blurs)
        needed = [n for n, letter in enumerate(image.axes) if letter in "ZYX" and image.data.shape[n] > 1]
        if getattr(blurs[0], "spacing", True) and not all(spacing[n] for n in needed):
            raise ValueError("The pixel size is not known. Press Edit beside the axes, and type it with its unit.")
        return replace(request, options=changed(request.options, psf=blurs, spacing=spacing))

    def for_files(self) -> dict[str, Any]:
        """Files keep their own optics, except for those that were typed."""
        layer = self._panel.source.value
        kind, stated = self.blur.kind_of(layer), {} if self.loaded else self.blur.stated(layer)
        blurring = Blurring(
            label_of, volumetric=None if self.volumetric.value or not self.volumetric.enabled else False
        )
        if kind == MEASURED and not self.loaded:
            blurring = replace(blurring, measured=self.blur.blurs(layer))
        elif kind == CTF:
            blurring = replace(blurring, ctf=stated | {"kind": CTF})
        elif not self.loaded:
            typed = kind and "kind" in self.blur.typed_for(layer)
            blurring = replace(blurring, optics=stated | ({"kind": kind} if typed else {}))
        return {"adjust": blurring, "role": ROLE}
