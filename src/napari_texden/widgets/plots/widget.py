"""Plots of the noise fit, the convergence and the residual, and traces over time."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...analysis.residual import model_spectrum, radial_spectrum
from ...arrays.layout import Layout
from ...noise.estimate import Estimate, estimate
from ...pipeline.inputs import prepare
from ...pipeline.planning.diagnostics import convergence
from ...pipeline.planning.sample import Source, spread
from ...pipeline.progress import Progress
from ...pipeline.recipe import Recipe, layout_for
from ...pipeline.sequence import denoiser_of
from ..layers import origins
from ..layers.axes import data_of, image_of
from ..shared.controls import form
from ..shared.figure import MEASURED, MODEL, ThemedFigure
from ..shared.panel import Panel
from .regions import RegionTraces
from .traces import Traces

Curve = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class _Findings:
    noise: Estimate
    image: Curve
    residual: Curve | None = None
    nsde: np.ndarray | None = None


def _measure(data: Any, axes: str, recipe: Recipe | None, twin: Any, progress: Progress) -> _Findings:
    """Everything is measured on the first channel of the planning sample."""
    data = prepare(data, recipe, axes, twin).image if recipe else data
    layout = layout_for(recipe, data.shape) if recipe else Layout(axes, data.shape)
    sample = Source(data, layout).sample(0).crops
    noise = estimate(sample[:, 0], volume=layout.volumetric)
    if recipe is None:
        return _Findings(noise, radial_spectrum(sample[:, 0]))
    crops = sample[spread(len(sample), 2 if layout.volumetric else 12)]
    denoiser = denoiser_of(recipe, recipe.plans[0])
    residuals = []
    for n, crop in enumerate(crops):
        progress(n / len(crops))
        residuals.append((crop - denoiser(crop))[0])
    used = Estimate(denoiser.plan.noise[0], noise.intensity, noise.variance)
    return _Findings(
        used, radial_spectrum(crops[:, 0]), radial_spectrum(np.array(residuals)), convergence(data, recipe)
    )


def _positive(curve: Curve) -> Curve:
    keep = curve[1] > 0
    return curve[0][keep], curve[1][keep]


def _paint(found: _Findings, figure: Figure) -> None:
    panels = figure.subplots(3 if found.nsde is not None and found.nsde.any() else 2)
    noise, (fit, spectrum) = found.noise, panels[:2]
    fit.plot(noise.intensity, noise.variance, "o", color=MEASURED, markersize=3, label="measured")
    fit.plot(noise.intensity, noise.model.std(noise.intensity) ** 2, color=MODEL, label="model")
    fit.set(xlabel="intensity", ylabel="noise variance", ylim=(0, 1.3 * noise.variance.max(initial=0) or 1))
    fit.legend()

    curves = [
        ("image", found.image, "grey"),
        ("residual", found.residual, MEASURED),
        ("noise model", model_spectrum(noise.model), MODEL),
    ]
    for label, curve, colour in curves:
        if curve is not None and (curve[1] > 0).any():
            spectrum.semilogy(*_positive(curve), color=colour, label=label)
            spectrum.legend(loc="upper right")
    spectrum.set(xlabel="cycles a pixel", ylabel="power")
    if found.nsde is not None and len(panels) == 3:
        panels[2].semilogy(*_positive((np.arange(1, len(found.nsde) + 1), found.nsde)), color=MEASURED)
        panels[2].set(xlabel="iteration", ylabel="NSDE")


class Plots(Panel):
    """For an image, the noise fit and spectrum. For a result, its residual's spectrum and convergence too."""

    follows_results = True

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.figure, self.traces, self.regions = ThemedFigure(self, 330), Traces(self), RegionTraces(self)
        self.run_button.text = "Update"
        choices = form([self.source, self.regions.layer])
        self.assemble([choices, *self.regions.widgets, *self.traces.widgets, self.figure.widget], [])
        results = [layer for layer in self.source.choices if origins.origin_of(layer).role == "denoised"]
        if results and not self.selected():  # As when regions have just been drawn on it.
            self.source.value = results[-1]
        self.on_shown()

    def on_shown(self) -> None:
        self.traces.take_clicks(self.on_screen)
        self.refresh_soon()

    def refresh(self) -> None:
        if self.on_screen:
            self.regions.refresh()

    def on_tick(self) -> None:
        super().on_tick()
        self.regions.keep_up()

    def release(self) -> None:
        super().release()
        self.traces.take_clicks(False)

    def on_source(self) -> None:
        self.traces.refresh()
        self.figure.draw(lambda _: None)
        if self.source.value is not None:
            self.guarded(self.run)()

    def run(self) -> None:
        self.refresh_soon()
        origin = origins.origin_of(self.layer)
        if (run := origin.run) is None or (raw := origin.raw) is None:
            image = image_of(self.layer)
            self.begin(partial(_measure, image.data, image.axes, None, None), self._show)
        else:
            self.begin(partial(_measure, data_of(raw), run.axes, run.recipe, run.twin), self._show)

    def _show(self, found: _Findings) -> None:
        self.figure.draw(partial(_paint, found))
        hint = "" if found.residual else ". Select a denoised layer for its residual and convergence."
        self.status.value = f"{found.noise.model}{hint}"
