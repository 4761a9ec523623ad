"""What binning makes of noise that was measured at full size."""

import math
from typing import Any

import numpy as np

from .blocks import SIDE, rounded
from .law import FEW_PHOTONS
from .model import NoiseModel
from .spectrum import amplitude


def after_binning(model: NoiseModel, factor: int, volume: bool) -> NoiseModel:
    """A model for an image that is binned by ``factor``. One that was typed, and not estimated, is that already."""
    if factor == 1 or model.bin != 1 or not (model.measured or model.defects):
        return model
    share = factor ** -(3.0 if volume else 2.0)  # Of the variance: binning keeps only the spectrum's low corner.
    fields: dict[str, Any] = {"bin": factor, "defects": None, "slices": None, "volume_spectrum": None}
    for name, axes in (("spectrum", 2), ("z_spectrum", 1))[: 1 + volume]:
        if table := getattr(model, name):
            low = amplitude(table, (SIDE * factor,) * axes)[(slice(SIDE),) * axes].astype(float) ** 2
            share, fields[name] = share * float(low.mean()), rounded(low / low.mean())
    fields |= {name: getattr(model, name) * math.sqrt(share) for name in ("sigma", "read_noise", "variation")}
    fields |= {
        "gain": model.gain * share,
        "sparse": model.sparse and model.sigma**2 < FEW_PHOTONS * model.gain**2 * share,
    }
    if model.uneven:
        fields["uneven"] = model.uneven.model_copy(
            update={"window": float(np.maximum(model.uneven.window / factor, 3))}
        )
    return model.model_copy(update=fields)
