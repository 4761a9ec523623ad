import dask.array as da
import numpy as np
import pytest
from helpers import add_noise
from scipy import ndimage

import napari_texden as td
from napari_texden.analysis.objects import INVENTED, MATCHED, MISSED


def ball(shape, centre, radius, spacing=1):
    return np.linalg.norm((np.moveaxis(np.indices(shape), 0, -1) - centre) * spacing, axis=-1) < radius


def test_touching_discs_are_split_and_an_ellipse_is_not():
    pair = ball((70, 90), (15, 20), 10) | ball((70, 90), (15, 36), 10)
    image = 1.0 * (pair | ball((70, 90), (50, 50), 9, (1, 0.3)))
    image[0, 89] = 1
    assert td.segment(image).labels().max() == td.segment(image, split=0.4).labels().max() == 3
    found = td.segment(image, split=True)
    labels = found.labels()
    np.testing.assert_array_equal(labels > 0, image > 0)
    assert np.unique(labels).tolist() == [0, 1, 2, 3, 4]
    assert np.sum(labels == labels[15, 20]) == pytest.approx(pair.sum() / 2, rel=0.05)
    assert td.segment(np.stack([image] * 2), split=True, axes="TYX").labels().max() == 8


def test_splitting_a_volume_goes_by_the_voxel_size():
    shape, spacing = (18, 32, 32), (3, 1, 1)
    image = 1.0 * (ball(shape, (5, 16, 16), 12, spacing) | ball(shape, (11, 16, 16), 12, spacing))
    labels = td.segment(image, split=True, spacing=spacing).labels()
    assert labels.max() == 2
    assert labels[5, 16, 16] != labels[11, 16, 16]
    assert td.segment(image, split=True, axes="ZYX").labels().max() == 1


@pytest.mark.parametrize("wrap", [np.asarray, lambda array: da.from_array(array, 3)])
def test_a_volume_is_cleaned_in_3d_only_when_asked(wrap):
    image = np.zeros((7, 12, 20))
    image[:, 1:6, 1:6] = image[1:6, 1:6, 10:15] = image[:, 9, 9] = 1
    image[:, 3, 3] = image[3, 3, 12] = 0
    tube, cavity, thread = (3, 3, 3), (3, 3, 12), (3, 9, 9)
    for options, expected in [({}, [1, 1, 0]), ({"volumetric": True}, [0, 1, 1]), ({"spacing": (2, 1, 1)}, [0, 1, 1])]:
        mask = np.asarray(td.segment(wrap(image), axes="ZYX", fill_holes=True, min_size=5, **options).mask)
        assert [mask[tube], mask[cavity], mask[thread]] == expected


def test_objects_are_matched_missed_and_invented():
    truth, image = np.zeros((2, 10, 40), int)
    truth[1:5, 1:5], truth[1:5, 5:9], truth[1:5, 20:24], truth[6:9, 12:15] = 7, 3, 7, 9
    image[1:5, 1:9] = image[1:5, 21:24] = image[6:9, 30:34] = 1
    found = td.segment(image)
    matches = found.match(truth)
    assert (matches.matched, matches.missed, matches.invented, matches.f1) == (1, 3, 2, 2 / 7)
    assert matches.verdicts[[2, 7, 7, 0], [22, 13, 31, 0]].tolist() == [MATCHED, MISSED, INVENTED, 0]
    where = np.broadcast_to(abs(np.arange(40) - 22) < 6, truth.shape)
    assert found.match(truth, where).f1 == 1
    assert td.dice(found.mask, truth, where=where) == 2 * 12 / (12 + 16)
    with pytest.raises(ValueError, match="where is empty"):
        td.dice(found.mask, truth, where=where & False)


def test_the_table_is_in_physical_units_and_from_the_raw_image():
    image = np.zeros((2, 4, 8, 8))
    image[1, 1:3, 2:5, 4:8] = 1
    raw = 10 * image + np.arange(8)
    raw[1, 1, 2, [4, 7]] = np.nan
    table = td.segment(image, axes="TZYX", spacing=(60, 2, 0.5, 0.25)).table(raw, "nm")
    assert table.to_dict("records") == [
        {
            "label": 1,
            "t": 1,
            "z": 3,
            "y": 1.5,
            "x": 1.375,
            "volume": 6,
            "unit": "nm",
            "pixels": 24,
            "mean_intensity": 15.5,
        }
    ]
    colour = np.stack([image[1, 1]] * 3, axis=-1)
    row = td.segment(colour, axes="YXS").table(colour * (1, 2, 6)).iloc[0]
    assert (row["area"], row["unit"], row["mean_intensity"]) == (12, "pixel", 3)
    assert td.segment(image[0, 0]).table(raw[0, 0]).shape == (0, 7)


@pytest.mark.parametrize(
    "options", [{"split": 2}, {"split": "yes"}, {"split_scale": 0}, {"spacing": (1, 0)}, {"spacing": (1, 1, 1, 1)}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        td.segment(np.eye(4), **options)


def graded(levels, width):
    """Sixteen blurred discs of these heights on a ground with little noise, and their labels."""
    labels = ndimage.label(np.hypot(*(np.indices((128, 128)) % 32 - 16)) < 9)[0]
    return add_noise(ndimage.gaussian_filter(np.r_[0.0, levels][labels], width) + 50, 0.3), labels


@pytest.mark.parametrize(("sign", "width"), [(1, 1), (-1, 2.5)])
def test_a_local_threshold_cuts_each_object_at_its_own_height(sign, width):
    image, truth = graded(np.geomspace(5, 150, 16), width)
    image[:2] = np.nan
    found = td.segment(sign * image, threshold="local", dark_objects=sign < 0)
    assert td.measure(found, image).pixels.tolist() == pytest.approx([np.sum(truth == 1)] * 16, rel=0.12)
    scaled = td.segment(sign * image * 1e-3 + 7, threshold="local", dark_objects=sign < 0)
    assert td.dice(scaled.mask, found.mask) > 0.999
    assert not td.segment(np.ones((9, 9)), threshold="local", dark_objects=sign < 0).mask.any()


def test_a_local_threshold_keeps_holes_and_what_lies_around_a_spot():
    shape = (64, 96)
    whole, ring = ball(shape, (32, 24), 18), ball(shape, (32, 70), 18) & ~ball(shape, (32, 70), 7)
    image = add_noise(ndimage.gaussian_filter(20.0 * (whole | ring) + 80 * ball(shape, (32, 24), 3), 1), 0.3)
    assert td.dice(td.segment(image, threshold="local").mask, whole | ring) > 0.985


@pytest.mark.parametrize("wrap", [np.asarray, lambda array: da.from_array(array, 7)])
def test_a_local_threshold_does_not_stretch_objects_along_z(wrap):
    truth = ball((28, 40, 40), (14, 20, 20), 8)
    image = add_noise(ndimage.gaussian_filter(100.0 * truth, 1.5), 0.3)
    assert td.dice(td.segment(wrap(image), threshold="local", axes="ZYX").mask, truth) > 0.93


def test_one_bright_object_that_hides_the_rest_is_warned_of():
    with pytest.warns(UserWarning, match='misses about 94%.*threshold="local"'):
        found = td.segment(graded([600] + [20] * 15, 1)[0])
    assert [note.code for note in found.notes] == ["faint_missed"]
    assert not td.segment(graded([600] + [0] * 15, 1)[0]).notes
    assert not td.segment(graded(np.linspace(15, 30, 16), 1)[0]).notes


@pytest.mark.parametrize("sign", [1, -1])
def test_packed_objects_without_necks_are_split_by_brightness(sign):
    y, x = np.indices((64, 96))
    inside = (abs(y - 31.5) < 24) & (abs(x - 47.5) < 36)
    truth = inside * (1 + (y - 8) // 12 * 6 + (x - 12) // 12)
    image = sign * add_noise(inside * (100 - np.hypot((y - 8) % 12 - 5.5, (x - 12) % 12 - 5.5) ** 2 / 2), 2)
    assert td.segment(image, split=True, dark_objects=sign < 0).match(truth).f1 == 0
    labels = td.segment(np.stack([image] * 2), split_scale=3, dark_objects=sign < 0).labels()
    assert np.unique(labels).tolist() == list(range(49))
    tuning = td.tune(image, truth, methods="gaussian", noise=2)
    assert tuning.options["split_scale"]
    assert tuning.segmentation.match(truth).f1 == 1


def test_otsu_leaves_no_speck_of_a_background_that_is_clearly_apart():
    truth = ball((64, 64), (32, 32), 12)
    for seed in range(8):
        np.testing.assert_array_equal(td.segment(add_noise(60.0 * truth, 3, seed)).mask, truth)


def test_splitting_by_brightness_leaves_flat_and_long_objects_whole():
    y, x = np.indices((96, 128))
    truth = 1 * (np.hypot(y - 30, x - 30) < 22) + 2 * (np.hypot((y - 75) / 7, (x - 50) / 35) < 1)
    truth += 3 * (np.hypot(y - 30, x - 85) < 10) + 4 * ((np.hypot(y - 30, x - 102) < 10) & (x > 94))
    found = td.segment(ndimage.gaussian_filter(add_noise(100.0 * (truth > 0), 10), 1), split_scale=4)
    assert (found.labels().max(), found.match(truth).f1) == (4, 1)


def test_splitting_by_brightness_goes_by_the_voxel_size():
    z, y, x = np.indices((14, 32, 32))
    light = sum(np.exp(-((4 * (z - centre)) ** 2 + (y - 16) ** 2 + (x - 16) ** 2) / 50) for centre in (5, 9))
    assert td.segment(light, axes="ZYX", threshold=0.2, spacing=(4, 1, 1), split_scale=3).labels().max() == 2
