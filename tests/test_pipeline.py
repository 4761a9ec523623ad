"""Axes, recipes, tiles and volumes."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ALL, VOLUMETRIC, add_noise, psnr, rms, shapes
from pydantic_core import to_jsonable_python
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_texden as td
from napari_texden import simulate
from napari_texden.pipeline.api import apply
from napari_texden.pipeline.applying import tiles
from napari_texden.pipeline.sequence import denoiser_of
from napari_texden.pipeline.steps.method import RunMethod

STACK = add_noise(np.stack([shapes()] * 3))


def whole(image, recipe):
    block = image.reshape(1, -1, *image.shape[-2:])
    return denoiser_of(recipe, recipe.plans[0])(block).reshape(image.shape)


@pytest.mark.parametrize("method", ALL)
def test_a_slice_with_the_saved_recipe_equals_the_stack(method, tmp_path, monkeypatch):
    result = td.denoise(STACK, method)
    result.recipe.save(tmp_path / "r.json")
    monkeypatch.setattr(RunMethod, "fit", None)  # A replay plans nothing.
    assert td.Recipe.load(tmp_path / "r.json") == result.recipe
    np.testing.assert_array_equal(td.denoise(STACK[1], recipe=tmp_path / "r.json").denoised, result.denoised[1])


def test_the_order_of_axes_does_not_matter():
    image = add_noise(np.stack([STACK, 3 * STACK]), 3)
    expected = td.denoise(image, "gilboa", axes="CTYX").denoised
    moved = td.denoise(image.transpose(3, 1, 2, 0), "gilboa", axes="xtyc").denoised
    np.testing.assert_array_equal(moved.transpose(3, 1, 2, 0), expected)


@pytest.mark.parametrize("options", [{"axes": "CYX"}, {"per_slice": True}])
def test_channels_and_lone_slices_get_their_own_plans(options):
    image = np.stack([add_noise(shapes(), sigma) for sigma in (4, 40)])
    result = td.denoise(image, "rof", **options)
    np.testing.assert_array_equal(result.denoised[1], td.denoise(image[1], "rof").denoised)
    np.testing.assert_array_equal(result.denoised[1], td.denoise(image[1], recipe=result.recipe.select(1)).denoised)
    with pytest.raises(ValueError, match="planned for 2"):
        td.denoise(image[1], recipe=result.recipe)


@pytest.mark.parametrize("samples", [2, 4])
def test_alpha_passes_through(samples):
    image = add_noise(np.stack([shapes()] * samples, axis=-1))
    result = td.denoise(image, axes="YXS")
    np.testing.assert_array_equal(result.denoised[..., -1], image[..., -1].astype(np.float32))
    assert rms(result.denoised[..., 0] - shapes()) < 6


def test_progress_rises_to_one_and_can_cancel():
    seen = []
    td.denoise(STACK, "rof", progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1
    with pytest.raises(ZeroDivisionError):
        td.denoise(STACK, "rof", progress=lambda _: 1 / 0)


def test_a_recipe_takes_a_strength_and_refuses_the_rest():
    recipe = td.denoise(STACK, "rof").recipe
    np.testing.assert_array_equal(
        td.denoise(STACK, recipe=recipe, strength=2).denoised, td.denoise(STACK, "rof", strength=2).denoised
    )
    with pytest.raises(ValueError, match="fixes method and noise"):
        td.denoise(STACK, "li", noise=3, recipe=recipe)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_recipe_edited_on_windows_loads(tmp_path, encoding):
    recipe = td.denoise(STACK, "rof").recipe
    (tmp_path / "r.json").write_bytes(recipe.to_json().replace("\n", "\r\n").encode(encoding))
    assert td.Recipe.load(tmp_path / "r.json") == recipe


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"colour": 1}, "unknown key 'colour'"),
        ({"format_version": 5, "new": 1}, "format version 5"),
        ({"parameters": {"wieght": 1}}, "wieght"),
        ({"method": "__import__('os')"}, "Unknown method"),
        ({"strength": -1}, "strength"),
        (
            {"plans": [{"noise": [{}], "levels": [0], "numbers": {"amount": 1, "odd": 2}}]},
            "unknown key 'odd'",
        ),
    ],
)
def test_a_bad_recipe_names_the_cause_and_the_file(tmp_path, change, message):
    (tmp_path / "r.json").write_text(json.dumps(td.denoise(STACK, "rof").recipe.model_dump() | change))
    with pytest.raises(ValueError, match=f"r.json.*{message}"):
        td.Recipe.load(tmp_path / "r.json")


def holds(loaded, stored):
    """Whether every stored value is there, beside the keys that later formats added."""
    if isinstance(stored, dict):
        return all(holds(loaded[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return all(holds(*pair) for pair in zip(loaded, stored, strict=True))
    return loaded == stored


@pytest.mark.parametrize("path", sorted((Path(__file__).parent / "recipes").glob("*.json")), ids=lambda p: p.stem)
def test_recipes_of_every_released_format_still_replay(path):
    recipe = td.Recipe.load(path)
    stored = json.loads(path.read_text())
    assert holds({name: to_jsonable_python(getattr(recipe, name)) for name in stored}, stored | {"format_version": 4})
    assert td.Recipe.from_json(recipe.to_json()) == recipe
    assert (recipe.weights is not None) == ("weights" in stored and recipe.method == "auto")
    assert rms(td.denoise(STACK, recipe=recipe).denoised - shapes()) < 10


def test_a_recipe_of_format_1_removes_what_it_removed_then():
    """The stored residual is that of version 0.1.0, on a texture under little noise, where searches differ most."""
    folder = Path(__file__).parent / "recipes"
    then = np.loadtxt(folder / "v1_texture_residual.txt")
    now = td.denoise(add_noise(data.brick()[:96, :96], 3), recipe=folder / "v1_texture.recipe").residual
    assert rms(now[::6, ::6] - then) < 0.06 * rms(then)


def test_a_temporal_recipe_of_format_2_removes_what_it_removed_then():
    """The stored residual is that of version 0.2.0, on moving vesicles with ``rof``, where the two differ most."""
    folder = Path(__file__).parent / "recipes"
    then = np.loadtxt(folder / "v2_movie_residual.txt")
    now = td.denoise(simulate.vesicles().noisy, recipe=folder / "v2_movie.recipe").residual
    assert rms(now.ravel()[::397][: then.size] - then.ravel()) < 0.1 * rms(then)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("noise", ["white", "correlated shot"])
def test_tiles_and_regions_match_the_whole_plane(method, noise, monkeypatch):
    monkeypatch.setattr(tiles, "_SLICE_SIDE", 64)
    clean, rng = np.tile(data.camera()[100:250], 2)[:, 150:900].astype(float), np.random.default_rng(0)
    image = add_noise(clean, 25) if noise == "white" else ndimage.gaussian_filter(rng.poisson(clean / 20) * 1.0, 0.6)
    result = td.denoise(image, method)
    sigma = result.recipe.plans[0].noise[0].sigma
    difference = (result.denoised - whole(image, result.recipe)) / sigma
    assert rms(difference) < 0.01
    # A seam runs along a whole column. Lone pixels may differ, where casaca's h switches between its branches.
    assert np.median(np.abs(difference), axis=0).max() < 0.02
    region = np.s_[37:101, 333:500]
    assert rms(apply(image, result.recipe, region=region).denoised - result.denoised[region]) < 0.02 * sigma


@pytest.fixture(scope="module")
def volume():
    clean = simulate.cells((20, 56, 56)).clean
    return clean, add_noise(clean, clean.std())


@pytest.mark.parametrize("method", VOLUMETRIC)
def test_a_volume_beats_its_slices_and_tends_to_them(method, volume):
    clean, noisy = volume
    slices = td.denoise(noisy, method).denoised
    assert (
        psnr(td.denoise(noisy, method, volumetric=True, spacing=(2, 1, 1)).denoised, clean) > psnr(slices, clean) + 0.5
    )
    coarse = td.denoise(noisy, method, volumetric=True, spacing=(1e3, 1, 1)).denoised
    assert rms(coarse - slices) < 0.04 * clean.std()


@pytest.mark.parametrize("method", VOLUMETRIC)
def test_volume_tiles_match_the_whole(method, monkeypatch):
    monkeypatch.setattr(tiles, "_VOLUME_SIDE", 32)
    noisy = add_noise(simulate.cells((100, 28, 32)).clean, 6)
    result = td.denoise(noisy, method, volumetric=True, spacing=(1.3, 1, 1))
    assert rms(result.denoised - whole(noisy, result.recipe)) < 0.02 * 6


def test_3d_rof_agrees_with_converged_scikit_image(volume):
    noisy = volume[1][:10, :14, :16]
    expected = denoise_tv_chambolle(noisy, 4.0, eps=0, max_num_iter=10000)
    assert rms(td.denoise(noisy, "rof", weight=4.0, volumetric=True).denoised - expected) < 0.02


def test_time_points_of_a_volume_stay_apart(volume):
    movie = np.stack([volume[1], volume[1][::-1]])
    result = td.denoise(movie, "rof", axes="TZYX", volumetric=True, spacing=(None, 2, 1, 1))
    assert result.recipe.spacing == (2, 1, 1)
    np.testing.assert_array_equal(result.denoised[1], td.denoise(movie[1], recipe=result.recipe).denoised)
