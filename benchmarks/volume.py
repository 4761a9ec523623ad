"""Volumetric against slice-wise denoising, on real z-stacks with white noise as strong as their signal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from skimage.restoration import denoise_tv_chambolle

import napari_texden as td

from .common import add_noise, best_blur, files, ours, psnr, table


def stacks() -> None:
    def volumes() -> Iterator[tuple[str, np.ndarray, Any]]:
        for path in files("volume/xyz*"):
            image, name = td.read(path), path.stem.split("__")[1]
            spacing = [image.along(letter)[0] for letter in "ZYX"]
            channels = np.moveaxis(image.data, 1, 0) if "C" in image.axes else [image.data]
            for n, channel in enumerate(channels):
                yield f"{name}, channel {n}" if len(channels) > 1 else name, channel.astype(float), spacing

    def rows() -> Iterator[list[Any]]:
        scores = []
        for name, clean, spacing in volumes():
            sigma = clean.std()
            noisy = add_noise(clean, sigma)
            results = [ours(m, volumetric=v, spacing=spacing)(noisy) for m in ("auto", "mttv") for v in (False, True)]
            tv = (denoise_tv_chambolle(noisy.astype(np.float32), w * sigma) for w in (0.35, 0.5, 0.7, 1, 1.4, 2))
            results += [best_blur(noisy, clean), max(tv, key=lambda result: psnr(result, clean))]
            scores.append([psnr(result, clean, sigma) for result in results])
            yield [name, *scores[-1]]
        yield ["mean", *np.mean(scores, axis=0)]

    header = [
        "Stack",
        "`auto`, slices",
        "`auto`, 3D",
        "`mttv`, slices",
        "`mttv`, 3D",
        "Best 3D blur",
        "Best scikit-image 3D TV",
    ]
    table("Decibels gained on the noisy stack", header, rows())


TABLES = (stacks,)
