"""What users have already, to compare against: a Gaussian blur and non-local means."""

import math

import numpy as np
from pydantic import Field

from ..numerics.filters import blur
from ..numerics.threads import checkpoint
from .base import ChannelMethod, Context, Numbers, Output, Parameters, Trial


class GaussianParameters(Parameters):
    width: float | None = Field(
        None, gt=0, le=64, description="Standard deviation in pixels. Without it, found from the noise."
    )


def best_blur(trial: Trial) -> float:
    """The width of the blur with the least estimated error: the scale below which noise outweighs signal."""
    return trial.least_risk(1.0, 0.15, 12.0, lambda block, width: blur(block, width, trial.context.grid))


def restraint(blur_width: float) -> float:
    """A factor for the amount, which falls from 1 to 0.9 as the best blur widens from 1.5 to 2.5 pixels.

    Under such heavy noise the least error is set by the empty background, and small objects lose their
    outline to it. Holding back costs about 0.1 dB, and thresholds then find the objects better.
    """
    return 1 - 0.1 * min(max(blur_width - 1.5, 0.0), 1.0)


class Gaussian(ChannelMethod[GaussianParameters]):
    name = "gaussian"
    title = "Gaussian blur"
    summary = "A baseline: one blur everywhere."
    parameters = GaussianParameters

    def plan(self, parameters: GaussianParameters, trial: Trial) -> Numbers:
        return {"amount": parameters.width or best_blur(trial)}

    def reach(self, parameters: GaussianParameters, context: Context) -> int:
        return math.ceil(3 * context.amount)

    def run_channel(self, image: np.ndarray, parameters: GaussianParameters, context: Context) -> Output:
        return blur(image, context.amount), []

    def keeps_mean(self, parameters: GaussianParameters) -> bool:
        return True

    def fixed_scale(self, parameters: GaussianParameters) -> float | None:
        return None if parameters.width is None else 1.0


class NlmParameters(Parameters):
    patch_size: int = Field(7, ge=3, le=15, description="Side of the patches that are compared, in pixels.")
    patch_distance: int = Field(6, ge=1, le=20, description="How far to look for similar patches, in pixels.")


class Nlm(ChannelMethod[NlmParameters]):
    name = "nlm"
    title = "Non-local means"
    summary = "A baseline: scikit-image's average of similar patches."
    parameters = NlmParameters
    trial_pixels = 1 << 16

    def plan(self, parameters: NlmParameters, trial: Trial) -> Numbers:
        return {"amount": trial.least_risk(0.6, 0.1, 2.0)}

    def reach(self, parameters: NlmParameters, context: Context) -> int:
        return parameters.patch_distance + parameters.patch_size

    def run_channel(self, image: np.ndarray, parameters: NlmParameters, context: Context) -> Output:
        from skimage.restoration import denoise_nl_means  # Slow to import, and seldom needed.

        result = np.empty_like(image)
        for z, plane in enumerate(image):
            checkpoint()
            # Its running sums of squared differences lose the noise in float32.
            result[z] = denoise_nl_means(
                plane.astype(float), **parameters.model_dump(), h=context.amount, sigma=1.0
            ).reshape(plane.shape)
        return result, []
