"""Batches: what each image is run with, half-sets, and outputs that must not be lost."""

import numpy as np

import napari_texden as td
from napari_texden.batch.denoising import denoise_files
from napari_texden.batch.running import Batch
from napari_texden.pipeline.documents import changed
from napari_texden.pipeline.options import Options

BLUR = Options(method="gaussian")


def noise(seed=0, shape=(32, 32)):
    return np.random.default_rng(seed).normal(100, 5, shape).astype("f4")


def test_a_caller_adjusts_each_image_and_names_the_outputs(tmp_path):
    for n in (1, 2):
        td.write(tmp_path / f"{n}.tif", noise(n))

    def run(factor):
        def adjust(options, image, path, row):
            return changed(options, strength=factor * int(path.stem))

        batch = Batch([str(tmp_path)], tmp_path / "out", skip_existing=True)
        return list(denoise_files(batch, BLUR, role="sharp", adjust=adjust))

    run(1)
    assert [td.Recipe.load(tmp_path / f"out/{n}_sharp.tif.recipe.json").strength for n in (1, 2)] == [1, 2]
    assert [(one.skipped, one.outdated) for one in run(1) + run(2)] == [(True, False)] * 2 + [(True, True)] * 2
