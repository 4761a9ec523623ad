"""The request, the steps that it chooses, and the recipe that stores them."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import typer
from helpers import add_noise, rms, shapes
from old_runs import RUNS, sampled
from typer.testing import CliRunner

import napari_texden as td
from napari_texden.analysis.tuning.tuned import Tuned
from napari_texden.cli import app
from napari_texden.pipeline import sequence
from napari_texden.pipeline.api import apply
from napari_texden.pipeline.denoiser import TileStep
from napari_texden.pipeline.inputs import prepare
from napari_texden.pipeline.options import Options
from napari_texden.pipeline.steps.method import RunMethod
from napari_texden.pipeline.steps.repair import Repair

RECIPES = Path(__file__).parent / "recipes"
NOISY = add_noise(shapes())


def test_each_option_is_an_argument_and_a_flag_with_the_same_default():
    arguments = inspect.signature(td.denoise).parameters
    flags = {flag.name: flag.default for flag in typer.main.get_command(app).commands["denoise"].params}
    for name, field in Options.model_fields.items():
        if field.description:
            assert getattr(Options(**{name: arguments[name].default}), name) == field.default == flags[name]


def test_the_flags_of_the_steps_reach_the_recipe(tmp_path):
    td.write(tmp_path / "a.tif", np.stack([NOISY, NOISY.T.reshape(NOISY.shape)]), axes="CYX")
    words = f"denoise {tmp_path}/a.tif -o {tmp_path}/b.tif -m rof --joint --bidirectional --flatten 12.5 --maps"
    assert CliRunner().invoke(app, words.split()).exit_code == 0
    recipe = td.Recipe.load(tmp_path / "b.tif.recipe.json")
    assert (recipe.joint, recipe.bidirectional, recipe.flatten) == (True, True, 12.5)
    assert (tmp_path / "b_background.tif").exists()


@pytest.mark.parametrize("name", RUNS)
def test_a_recipe_of_format_3_opens_whole_and_removes_what_it_removed_then(name):
    image, options = RUNS[name]
    path = RECIPES / f"v3_{name}.recipe"
    stored = json.loads(path.read_text())
    recipe = td.Recipe.from_json(td.Recipe.load(path).to_json())
    assert recipe == td.Recipe(**stored)
    assert recipe.lag == stored["lag"]
    assert [model.model_dump(mode="json") for model in recipe.unbinned] == [
        model | {"tomogram": None} for model in stored["unbinned"]
    ]
    assert [found and found.model_dump(mode="json") for found in recipe.stripes_found] == stored["stripes_found"]
    twin = options["twin"]() if "twin" in options else None
    now = td.denoise(image(), recipe=recipe, twin=twin).residual
    then = np.loadtxt(RECIPES / f"v3_{name}_residual.txt").ravel()
    assert rms(sampled(now) - then) < 0.1 * rms(then)


@pytest.mark.parametrize("noise", ["auto", "poisson", 9.0, (td.NoiseModel(sigma=3.0),)])
def test_the_recipe_stores_the_noise_that_was_asked_for(noise):
    assert td.Recipe.from_json(td.denoise(NOISY, "gaussian", noise=noise).recipe.to_json()).noise == noise


def test_a_recipe_whose_steps_and_options_disagree_is_refused():
    stored = td.denoise(NOISY, "gaussian", bin=2).recipe.model_dump(mode="json")
    assert [step["step"] for step in stored["steps"]] == ["bin", "stripes"]
    assert td.Recipe.from_json(json.dumps(stored | {"bin": 2.0, "strength": "1.0"})) == td.Recipe(**stored)
    for change in ({"bin": 1}, {"steps": stored["steps"][1:]}, {"steps": stored["steps"][::-1]}):
        with pytest.raises(ValueError, match="steps do not match its options"):
            td.Recipe.from_json(json.dumps(stored | change))


def test_the_geometry_follows_from_the_steps():
    result = td.denoise(add_noise(np.stack([shapes()] * 4)), "gaussian", axes="TYX", halves=True, bin=2)
    geometry = result.recipe.geometry
    assert (geometry.factors("TYX"), geometry.axes_after("TYX"), geometry.paired) == ((1, 2, 2), "YX", True)
    assert result.denoised.shape == tuple(n // 2 for n in NOISY.shape)


@pytest.mark.parametrize("temporal", [False, True])
def test_a_new_step_needs_no_change_to_the_engine(monkeypatch, temporal):
    class Count(TileStep):
        @classmethod
        def maps(cls, options):
            return {"count": "What went in"}

        def run(self, tile, inner):
            return inner(tile) | {"count": tile.data[:, tile.wanted]}

    steps = sequence.TILE_STEPS
    at = [type(step) for step in steps].index(Repair) + 1
    monkeypatch.setattr(sequence, "TILE_STEPS", (*steps[:at], Count(), *steps[at:]))
    movie = add_noise(np.stack([shapes()] * 4)).astype(np.float32)
    recipe = td.denoise(movie, "rof", temporal=temporal, defects=False).recipe
    for lazy in (False, True):
        np.testing.assert_array_equal(apply(movie, recipe, lazy=lazy).maps["count"], movie)


def test_an_odd_slice_is_planned_once_for_all_the_views_of_its_image(monkeypatch):
    stack = np.stack([add_noise(shapes(128, 128), 60 if n == 2 else 10, n) for n in range(6)])
    recipe = td.denoise(stack, "gaussian").recipe
    fits, fit = [], RunMethod.fit
    monkeypatch.setattr(RunMethod, "fit", lambda *given, **more: fits.append(1) or fit(*given, **more))
    inputs = prepare(stack, recipe)
    for image, left in ((inputs, 0), (inputs, 64), (stack, 0)):
        apply(image, recipe, region=np.s_[2:3, :, left : left + 64])
    assert len(fits) == 2  # Another preparation of the image shares nothing with the first.


def test_an_odd_slice_of_a_colour_stack_is_planned_alone():
    scene = np.stack([shapes(128, 128)] * 3, axis=-1)
    stack = np.stack([add_noise(scene, 60 if n == 2 else 10, n) for n in range(5)])
    assert "odd_slices" in [note.code for note in td.denoise(stack, "gaussian", axes="IYXS").notes]


def test_a_tuning_opens_with_the_old_recipe_that_it_embeds(tmp_path):
    path = RECIPES / "v3_stripes.recipe"
    tuning = {"format_version": 1, "options": {"threshold": 90.0}, "recipe": json.loads(path.read_text())}
    (tmp_path / "tuned.json").write_text(json.dumps(tuning))
    assert Tuned.load(tmp_path / "tuned.json").recipe == td.Recipe.load(path)
