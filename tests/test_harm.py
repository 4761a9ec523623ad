"""Specimen that looks like noise stays, and what is in doubt is said, with the switch that would change it."""

import copy
import pickle
import subprocess
import sys
import warnings

import dask.array as da
import numpy as np
import pytest
from helpers import add_noise, rms, shapes
from scipy import ndimage
from scipy.special import erf
from typer.testing import CliRunner

import napari_texden as td
from benchmarks import unseen
from napari_texden.cli import app
from napari_texden.notes import worded
from napari_texden.numerics import networks
from napari_texden.pipeline.wording import DOUBTS

SIDE = 192
ROWS = np.arange(SIDE)[:, None]
blur = ndimage.gaussian_filter


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def codes(result):
    return {note.code for note in result.notes}


def field(rng, width, shape=(SIDE, SIDE)):
    values = blur(rng.standard_normal(shape), width, axes=(-2, -1))
    return values / values.std()


def detail_removed(image, method="auto", **options):
    def band(a):
        return blur(a, 0.7, axes=(-2, -1)) - blur(a, 2.5, axes=(-2, -1))

    return band(td.denoise(image, method, **options).residual).var() / band(image * 1.0).var()


def gain(noisy, truth, method="rof", **options):
    """Decibels on the input, and the result."""
    result = td.denoise(noisy, method, **options)
    return 20 * np.log10(rms(noisy - truth) / rms(result.denoised - truth)), result


@pytest.mark.parametrize("method", ["auto", "gilboa", "mttv"])
@pytest.mark.parametrize("name", ["afm_grains", "em_ribosomes"])
def test_real_texture_that_fills_the_image_stays(name, method, data_dir):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert detail_removed(td.read(data_dir / f"texture/{name}.tif").data[:256, :256], method) < 0.05


@pytest.mark.parametrize("kind", ["labyrinth", "spins", "needles", "craters", "marbling"])
def test_texture_that_the_reader_never_saw_stays(kind, rng):
    truth = unseen.KINDS[kind](rng, SIDE)
    assert gain(rng.normal(truth, 0.1 * truth.std()), truth, "auto")[0] > 0


def test_the_grain_switch_decides_and_is_named(rng):
    truth = blur(shapes(SIDE, SIDE), 1)
    noisy = truth + 15 * field(rng, 0.9)
    found, result = gain(noisy, truth)
    assert found > 5
    assert 'grain="specimen"' in next(note for note in result.notes if note.code == "correlated")
    found, result = gain(noisy, truth, grain="specimen")
    assert abs(found) < 0.6
    assert (result.recipe.grain, result.recipe.plans[0].noise[0].spectrum) == ("specimen", None)

    textured = truth + 20 * field(rng, 1.4)
    noisy = add_noise(textured, 8)
    assert gain(noisy, textured, grain="specimen")[0] > 2
    forced = td.denoise(noisy, "rof", grain="noise")
    assert rms(forced.denoised - truth) < 0.75 * rms(noisy - truth)
    assert "grain=" not in " ".join(forced.notes)
    with pytest.raises(ValueError, match="grain must be one of auto, specimen, noise"):
        td.denoise(noisy, grain="texture")
    with pytest.raises(ValueError, match="fixes grain"):
        td.denoise(noisy, recipe=forced.recipe, grain="specimen")


@pytest.mark.parametrize("options", [{}, {"volumetric": True}], ids=["slices", "volume"])
def test_a_grain_that_goes_on_in_the_next_slices_is_specimen(options, rng):
    truth = 100 + 20 * field(rng, 0.9, (128, 128)) + np.zeros((4, 1, 1))
    noisy = add_noise(truth, 0.7)
    assert detail_removed(noisy[0], "rof") > 0.3  # One slice cannot know.
    found, result = gain(noisy, truth, **options)
    assert found > -0.5
    assert "grain_lasts" in codes(result)


def test_a_grain_that_is_new_in_each_slice_is_noise_also_between_interpolated_ones(rng):
    truth = blur(shapes(128, 128), 1)
    noise = 15 * field(rng, 0.9, (4, 128, 128))
    assert gain(truth + noise, truth)[0] > 5
    assert gain(truth + ndimage.zoom(noise, (2.5, 1, 1), order=1), truth)[0] > 4


@pytest.mark.parametrize(
    ("odds", "code", "removed"), [(-2, None, 0), (0.3, "kept_texture", 0), (1, "removed_texture", 1)]
)
def test_a_close_call_keeps_the_grain_and_narrow_odds_are_a_doubt(odds, code, removed, rng, monkeypatch):
    run = networks.run

    def with_odds(name, *given):
        return np.where(np.arange(7) < 6, run(name, *given), odds) if "reader" in name else run(name, *given)

    monkeypatch.setattr(networks, "run", with_odds)
    with warnings.catch_warnings(record=True, action="always") as said:
        result = td.denoise(blur(shapes(SIDE, SIDE), 1) + 15 * field(rng, 0.9), "rof")
    assert [warning.message.args[0].code for warning in said] == [code] * bool(code)
    assert (rms(result.residual) > 7) == removed


def test_the_cautious_classifier_can_keep_a_grain_that_the_plain_one_would_remove(rng, monkeypatch):
    run = networks.run

    def disagreeing(name, *given):
        return np.where(np.arange(7) < 6, run(name, *given), -2.4 if "cautious" in name else 3.0)

    monkeypatch.setattr(networks, "run", disagreeing)
    with pytest.warns(UserWarning, match="kept as texture"):
        assert rms(td.denoise(blur(shapes(SIDE, SIDE), 1) + 15 * field(rng, 0.9), "rof").residual) < 7


def test_without_onnxruntime_the_noise_is_read_as_white(rng, monkeypatch):
    monkeypatch.setattr(networks, "_runtime", lambda: None)
    noisy = shapes(128, 128) + 15 * field(rng, 0.9, (128, 128))
    with pytest.warns(UserWarning, match="onnxruntime cannot be imported"):
        result = td.denoise(noisy)
    assert result.recipe.plans[0].noise[0].spectrum is None
    assert rms(td.denoise(noisy, grain="noise").residual) > 10


def test_telemetry_is_switched_off_before_onnxruntime_loads():
    program = """
import os, sys
os.environ["ORT_DISABLE_TELEMETRY"] = "0"
seen = []
sys.addaudithook(lambda event, what: event == "import" and what[0] == "onnxruntime" and seen.append(dict(os.environ)))
from napari_texden.numerics import networks
assert networks.available()
assert seen[0]["ORT_DISABLE_TELEMETRY"] == "1"
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def tracks(rng, width):
    return 2 + sum(rng.uniform(4, 12) * np.exp(-(((ROWS - y) / width) ** 2) / 2) for y in rng.uniform(0, SIDE, 40))


def transients(rng, decay):
    return 25 + 20 * np.convolve(rng.random(SIDE) < 0.12, np.exp(-np.arange(20) / decay))[:SIDE, None]


@pytest.mark.parametrize("counted", [True, False], ids=["shot noise", "read noise"])
@pytest.mark.parametrize(("make", "size"), [(tracks, 0.5), (tracks, 1), (transients, 1), (transients, 6)])
def test_tracks_and_transients_are_no_row_offsets(make, size, counted, rng):
    truth = make(rng, size) + np.zeros(SIDE)
    for clean in (truth, truth.T):
        found, result = gain(rng.poisson(clean) if counted else rng.normal(clean, 3), clean, "casaca")
        assert found > 3
        assert "offsets_removed" not in codes(result) and codes(result) & {"lines_kept", "stripes_seen"}


def test_a_twin_shows_lopsided_lines_to_be_noise(rng):
    truth = shapes(SIDE, SIDE)
    first, second = (rng.normal(truth, 6) + 5 * rng.exponential(1, (SIDE, 1)) ** 1.5 for _ in range(2))
    assert "offsets_removed" not in codes(td.denoise(first, "gaussian"))
    assert "offsets_removed" in codes(td.denoise(first, "gaussian", twin=second))


def test_a_real_lattice_has_no_line_noise(data_dir):
    assert td.estimate_noise(td.read(data_dir / "texture/stem_lattice.tif").data).defects.lines == ()


@pytest.mark.parametrize("width", [0.3, 0.4, 0.5])
def test_sharp_spots_stay_and_hot_pixels_among_them_go(width, rng):
    places = np.mgrid[15:180:20, 15:180:20].reshape(2, -1) + rng.random((2, 81))
    y, x = (np.diff(erf((np.arange(SIDE + 1) - at[:, None]) / width / 2**0.5)) / 2 for at in places)
    truth = 10 + (y.T * rng.lognormal(7, 0.4, 81)) @ x
    noisy = rng.poisson(truth)
    noisy[5, 5::30] = 500
    result = td.denoise(noisy)
    assert result.denoised[5].max() < 20
    assert ndimage.uniform_filter(result.residual, 3)[10:].max() * 9 < 150
    assert "7 hot, dead or struck pixels were replaced." in " ".join(result.notes)


def test_a_level_that_drifts_by_a_quarter_is_followed(rng):
    truth = shapes(320, 320)
    noisy = rng.normal(truth, np.linspace(22, 28.5, 320)[:, None])
    result = td.denoise(noisy)
    assert "uneven" in codes(result)
    assert rms((result.denoised - truth)[-35:]) < 0.1 * 28
    assert "uneven" not in codes(td.denoise(add_noise(truth, 25), "gaussian"))


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "i8"])
def test_gaps_pass_through_and_spoil_nothing(dtype, rng):
    truth, live = shapes(128, 128) / 8, np.ones((128, 128), bool)
    live[60:70] = live[:, 30:33] = False
    counts = rng.poisson(truth)
    marked, holes = np.where(live, counts, np.iinfo(dtype).max).astype(dtype), np.where(live, counts, np.nan)
    result = td.denoise(marked, "rof")
    np.testing.assert_allclose(result.denoised[live], td.denoise(holes, "rof").denoised[live], atol=1e-3)
    np.testing.assert_array_equal(result.denoised[~live], np.float32(np.iinfo(dtype).max))
    for image in (marked, da.from_array(marked)):
        small = np.asarray(td.denoise(image, "rof", bin=2).denoised)
        np.testing.assert_allclose(small, td.denoise(holes, "rof", bin=2).denoised, atol=1e-3)


def test_saturation_and_a_saturated_pixel_are_no_gaps():
    noisy = add_noise(blur(shapes(96, 96), 2) * 1.7, 6).clip(0, 255).round()
    noisy[5, 5] = 255
    result = td.denoise(noisy.astype("u1"), "rof").denoised
    np.testing.assert_allclose(result, td.denoise(noisy, "rof").denoised, atol=1e-2)
    assert result[5, 5] < 100


def test_hot_pixels_go_before_binning_in_any_way_of_running(rng):
    counts = rng.poisson(shapes(160, 160) / 4 * np.reshape([1, 1, 3, 3], (2, 2, 1, 1))) * 1.0
    hot = counts.copy()
    hot[..., 21::40, 13::50] = 2000
    result = td.denoise(hot, "rof", axes="CZYX", bin=2)
    assert np.abs(result.denoised - td.denoise(counts, "rof", axes="CZYX", bin=2).denoised).max() < 6
    assert "48 hot, dead or struck pixels were replaced." in " ".join(result.notes)
    lazy = td.denoise(da.from_array(hot, (1, 1, 90, 70)), "rof", axes="CZYX", bin=2)
    np.testing.assert_array_equal(lazy.denoised, result.denoised)
    np.testing.assert_array_equal(td.denoise(hot[1, 0], recipe=result.recipe.select(1)).denoised, result.denoised[1, 0])
    assert td.denoise(hot[0, 0], "rof", bin=2, defects=False).denoised.max() > 200


@pytest.mark.parametrize("width", [0, 0.8])
def test_a_marked_background_serves_a_binned_run(width, rng, tmp_path):
    noise, empty = 20 * field(rng, width, (256, 256)), np.indices((256, 256))[0] < 110
    noisy = np.where(empty, 40, shapes(256, 256)) + noise
    (model,) = td.denoise(noisy, "rof", noise=td.estimate_noise(noisy, where=empty), bin=4).recipe.plans[0].noise
    assert model.sigma == pytest.approx(td.denoise(noise, noise=0, bin=4, defects=False).denoised.std(), rel=0.12)
    for name, image in (("a.tif", noisy), ("empty.tif", empty)):
        td.write(tmp_path / name, image)
    arguments = ["denoise", tmp_path / "a.tif", "-o", tmp_path / "b.tif", "--background", tmp_path / "empty.tif"]
    assert CliRunner().invoke(app, [*map(str, arguments), "--bin", "4", "-m", "rof"]).exit_code == 0
    assert td.Recipe.load(tmp_path / "b.tif.recipe.json").plans[0].noise[0].sigma == pytest.approx(model.sigma, 1e-3)


@pytest.mark.parametrize(
    ("factor", "said"), [(15, "noise is left"), (2, "noise is left"), (0.4, "specimen was removed")]
)
def test_a_replay_warns_of_other_noise(factor, said):
    recipe = td.denoise(add_noise(shapes(128, 128)), "rof").recipe
    with pytest.warns(UserWarning, match=said):
        assert "other_noise" in codes(td.denoise(add_noise(shapes(128, 128)) * factor, recipe=recipe))


def test_a_replay_on_another_scene_with_the_same_noise_is_silent(rng):
    recipe = td.denoise(rng.poisson(shapes(128, 128)), "rof").recipe
    for light in (shapes(96, 200) * 5, 100 + 60 * unseen.labyrinth(rng, 128), np.zeros((64, 64))):
        assert not any(note.doubt for note in td.denoise(rng.poisson(light), recipe=recipe).notes)


@pytest.mark.parametrize("rule", ["otsu", "li", "yen", "triangle"])
def test_an_empty_well_has_no_two_classes(rule, rng):
    shading = 1 - 0.3 * (np.linspace(-1, 1, SIDE) ** 2 + np.linspace(-1, 1, SIDE)[:, None] ** 2)
    for empty in (
        rng.poisson(10, (SIDE, SIDE)),
        field(rng, 3),
        rng.poisson(200 * shading),
        50 * shading + field(rng, 4),
    ):
        with pytest.warns(UserWarning, match="no two classes"):
            assert codes(td.segment(empty, threshold=rule)) == {"one_class"}
    few = blur(200.0 * (rng.random((SIDE, SIDE)) < 2e-4), 2)
    for image in (
        shapes(SIDE, SIDE),
        add_noise(shapes(SIDE, SIDE), 60),
        add_noise(few, 0.3),
        unseen.labyrinth(rng, SIDE),
    ):
        assert td.segment(image, threshold=rule).notes == ()
    assert td.segment(field(rng, 3), threshold=0.5).notes == ()


def test_notes_are_strings_with_a_code_that_each_front_end_words(rng):
    note = DOUBTS["kept_texture"]
    for same in (pickle.loads(pickle.dumps(note)), copy.deepcopy(note)):
        assert (same, same.code, same.doubt) == (str(note), "kept_texture", True)
    assert 'grain="noise"' in note
    assert "--grain noise" in worded(note, "shell")
    for doubt in DOUBTS.values():
        assert not {"=", "{"} & set(worded(doubt, "shell") + worded(doubt, "viewer"))
        assert "--" not in worded(doubt, "viewer") + doubt
    channels = td.denoise(rng.normal(0, [[[1]], [[9]]], (2, 40, 40)), "gaussian", axes="CYX")
    assert [(note.code, note[:10]) for note in channels.notes] == [("noise", "Channel 1:"), ("noise", "Channel 2:")]


def test_the_command_line_takes_the_grain_and_names_its_own_switch(rng, tmp_path):
    td.write(tmp_path / "a.tif", blur(shapes(SIDE, SIDE), 1) + 15 * field(rng, 0.9))

    def run(name, *more):
        return CliRunner().invoke(
            app, ["denoise", str(tmp_path / "a.tif"), "-m", "rof", "-o", str(tmp_path / name), *more]
        )

    assert "--grain specimen" in run("b.tif").output
    assert "correlated" not in run("c.tif", "--grain", "specimen").output
    assert run("d.tif", "--grain", "sand").exit_code == 2


@pytest.mark.parametrize("scale", [1e-30, 1e-12, 1e12, 1e30])
@pytest.mark.parametrize("kind", ["auto", "poisson", "speckle"])
def test_extreme_values_raise_no_numpy_warning(scale, kind, rng):
    counts = rng.poisson(shapes(64, 64)) * 1.0
    spiked = counts.copy()
    spiked[10:14, 10:14] = 1e7
    for image in (counts, counts + 1e12 / max(scale, 1) ** 0.4, spiked):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            assert np.isfinite(td.denoise(image * scale, "gaussian", noise=kind).denoised).all()


def test_a_bright_field_has_no_rare_photons(data_dir):
    image = td.read(data_dir / "vendor/czi_multi.czi").data
    assert not td.estimate_noise(image).sparse
