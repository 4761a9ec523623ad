"""Stripes that are hard to find, and those that the slices of a stack share."""

import numpy as np
import pytest
from batch_helpers import texden
from scipy import ndimage

import napari_texden as td
from napari_texden import simulate
from napari_texden.pipeline.documents import changed
from napari_texden.pipeline.inputs import prepare
from napari_texden.pipeline.options import Options
from napari_texden.stripes import finding

SIDE = 96
Y, X = np.indices((256, 256))


def scenes(*lead, seed=0, side=SIDE):
    rng = np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(rng.normal(size=(*lead, side, side)), 2, axes=(-2, -1))
    return rng.normal(blobs, 0.06).astype("f4")


def curtains(seed=0, angle=90):
    return 0.1 * simulate.streaks((SIDE, SIDE), angle, seed)


def quick(image, stripes=True, **options):
    return td.denoise(image, "gaussian", stripes=stripes, **options)


def found_in(image, stripes="auto"):
    (found,) = prepare(image, Options(stripes=stripes)).steps[0].stripes_found
    return found if found and found.strength else None


@pytest.mark.parametrize("asked", ["auto", 90, "rings"])
def test_stripes_in_two_slices_of_a_stack_go_and_the_rest_stay(asked):
    stack, field = scenes(18), curtains()
    if asked == "rings":
        radii = np.hypot(Y - 40, X - 52)[:SIDE, :SIDE]
        field = np.interp(radii, np.arange(80), np.random.default_rng(0).normal(0, 0.15, 80))
    assert found_in(stack, asked) is None
    stack[5:7] += field
    removed = quick(stack, asked).maps["stripes"]
    assert np.var(removed[5:7] - field) < 0.3 * field.var()
    assert np.delete(removed, [5, 6], 0).std() < 0.15 * field.std()


def test_layers_in_one_slice_of_a_stack_are_not_taken_for_its_stripes():
    stack, profile = scenes(12, side=200), np.random.default_rng(0).normal(0, 0.3, 256)
    stack[4] += np.interp(Y + 1.5 * np.sin(X / 35), np.arange(256), ndimage.gaussian_filter1d(profile, 1))[:200, :200]
    assert finding.direction([finding.detail_of(stack[4])])[1] > finding.LIKELY
    assert found_in(stack) is None


@pytest.mark.parametrize("kind", ["curtains", "short fibres", "bending layers"])
def test_of_lines_that_hardly_stand_out_only_long_straight_ones_go(kind, monkeypatch):
    rng = np.random.default_rng(0)
    profile = ndimage.gaussian_filter1d(rng.normal(0, 0.15, 280), 1)
    lines = {
        "curtains": profile[X],
        "short fibres": ndimage.gaussian_filter(rng.normal(size=X.shape), (12, 1)),
        "bending layers": np.interp(X + 8 + 3 * np.sin(Y / 40), np.arange(280), profile),
    }[kind]
    monkeypatch.setattr(finding, "direction", lambda _: (90.0, 7.0))
    image = scenes(side=256) + lines
    assert found_in(image, 90) and bool(found_in(image)) == (kind == "curtains")


def test_real_curtains_in_a_crop(data_dir):
    assert found_in(td.read(data_dir / "structured/fibsem_curtains.tif").data[700:1020, 300:620]).angle == 90


@pytest.mark.parametrize("angle", [90, 70])
def test_a_slice_under_the_recipe_of_a_stack_whose_stripes_persist(angle):
    stack = scenes(8) + curtains(angle=angle)
    whole = quick(stack, angle)
    recipe = td.Recipe.from_json(whole.recipe.to_json())
    assert recipe.stripes_found[0].persistent and len(recipe.to_json()) < 10_000
    for part in (np.s_[3], np.s_[2:6]):
        np.testing.assert_allclose(td.denoise(stack[part], recipe=recipe).denoised, whole.denoised[part], atol=1e-6)


def test_a_stack_with_other_stripes_or_another_size_gets_its_own_pattern():
    recipe = quick(scenes(8) + curtains(), 90).recipe
    old = changed(recipe.steps[0], stripes_found=[changed(recipe.stripes_found[0], shared=())])
    other = scenes(8, seed=1) + curtains(1)
    for stack in (other, other[:, :80]):
        first, second = (td.denoise(stack, recipe=one) for one in (recipe, changed(recipe, steps=[old])))
        np.testing.assert_array_equal(first.denoised, second.denoised)
    with pytest.raises(ValueError, match="not valid"):
        td.Recipe.from_json(recipe.to_json().replace('"values": "', '"values": "AAAA'))


def test_the_angle_may_be_a_word(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    td.write("a.tif", scenes())
    for word, angle in (("vertical", 90), ("Horizontal", 0)):
        assert texden(f"--stripes {word} a.tif -o {word}.tif").exit_code == 0
        assert td.Recipe.load(f"{word}.tif.recipe.json").stripes == angle
    done = texden("a.tif --stripes curtains -o b.tif")
    assert done.exit_code == 2 and "stripes must be" in done.stderr
    (tmp_path / "frames").mkdir()
    td.write("frames/a.tif", scenes())
    assert texden("--stripes frames -o out").exit_code == 0
