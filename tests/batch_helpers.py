"""Small files and a quick command, for the tests of batches."""

from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from napari_texden.cli import app


def noise(seed=0, shape=(32, 32)):
    return np.random.default_rng(seed).normal(100, 5, shape).astype("f4")


def touch(name):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


def texden(words):
    return CliRunner().invoke(app, ["denoise", "-m", "gaussian", *words.split()])
