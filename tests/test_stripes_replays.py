"""A recipe with stripes on other data: a part of its image, or another image."""

import numpy as np
import pytest
from test_stripes_stacks import curtains, quick, scenes

import napari_texden as td
from napari_texden.pipeline.documents import changed


def codes(result):
    return {note.code for note in result.notes if "stripes" in note.code}


@pytest.mark.parametrize(("axes", "shape"), [("ZCYX", (2, 2)), ("CZYX", (2, 2)), ("TCZYX", (2, 2, 2))])
def test_the_recipe_of_one_slice_has_the_stripes_of_its_channel(axes, shape):
    stack = scenes(*shape)
    np.moveaxis(stack, axes.index("C"), -3)[...] += np.stack([curtains(), curtains(angle=0)])
    whole = quick(stack, axes=axes, per_slice=True)
    for n, place in enumerate(np.ndindex(shape)):
        assert [one.angle % 180 for one in whole.recipe.select(n).stripes_found] == [(90, 0)[place[axes.index("C")]]]
    alone = td.denoise(stack.reshape(-1, *stack.shape[-2:])[-2], recipe=whole.recipe.select(-2), axes="YX")
    np.testing.assert_allclose(alone.denoised, whole.denoised.reshape(-1, *stack.shape[-2:])[-2], atol=1e-6)
    old = changed(whole.recipe, steps=[changed(whole.recipe.steps[0], stride=None)])
    if len(shape) == 2:
        assert old.select(1).stripes_found == whole.recipe.select(1).stripes_found
    else:
        with pytest.raises(ValueError, match="which channel"):
            old.select(1)


def test_a_replay_says_what_it_did_to_this_image():
    recipe, plain = quick(scenes() + curtains()).recipe, quick(scenes()).recipe
    fainter = td.denoise(scenes(seed=1) + 0.6 * curtains(1), recipe=recipe)
    (note,) = (note for note in fainter.notes if "stripes" in note.code)
    assert note.code == "stripes_removed" and f"about {fainter.maps['stripes'].std():.2g}" in note
    assert codes(td.denoise(scenes(seed=1), recipe=recipe)) == {"no_stripes"}
    for used in (recipe, plain):
        with pytest.warns(UserWarning, match="Stripes along the rows were found, but"):
            assert "other_stripes" in codes(td.denoise(scenes() + curtains(angle=0), recipe=used))
