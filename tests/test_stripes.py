"""Stripes go when that is asked for, and the specimen stays."""

import hashlib
import pickle

import dask.array as da
import numpy as np
import pytest
from helpers import rms, shapes
from scipy import ndimage
from typer.testing import CliRunner

import napari_texden as td
from benchmarks import stripes as kinds
from napari_texden import simulate
from napari_texden.cli import app
from napari_texden.notes import worded
from napari_texden.numerics import networks
from napari_texden.pipeline import per_slice
from napari_texden.pipeline.api import apply
from napari_texden.pipeline.inputs import prepare
from napari_texden.pipeline.options import Options
from napari_texden.stripes import separating

SCENE = simulate.curtained(192).clean / 255


def case(kind, scene=SCENE, seed=0, **more):
    return kind(scene, np.random.default_rng(seed), **more)


def quick(image, stripes=True, **options):
    """With the quickest method, where only the stripes matter."""
    return td.denoise(image, "gaussian", stripes=stripes, **options)


def codes(result):
    return [note.code for note in result.notes]


def test_the_released_weights_never_change():
    assert hashlib.sha256((networks.FOLDER / "stripes-1.onnx").read_bytes()).hexdigest()[:16] == "9552cdf40fb027cc"


@pytest.mark.parametrize("kind", kinds.KINDS[:-1], ids=lambda kind: kind.__name__)
def test_each_kind_is_found_named_and_removed(kind):
    image, truth, course = case(kind)
    asked = "rings" if kind is kinds.rings else True
    plain, result = td.denoise(image), td.denoise(image, stripes=asked)
    (found,), (seen,) = result.recipe.stripes_found, [note for note in plain.notes if note.code == "stripes_seen"]
    assert (found.centre or found.angle) == pytest.approx(course, abs=0.6)
    assert (found.dark is not None) == (kind is kinds.shadows)
    assert f"stripes={asked!r}".replace("'", '"') in seen and "--stripes" in worded(seen, "shell")
    assert "stripes" not in plain.maps and "stripes_removed" in codes(result)
    assert np.var(result.denoised - truth) < 0.6 * np.var(plain.denoised - truth)
    np.testing.assert_allclose(result.denoised + result.residual, image, atol=1e-5 * np.ptp(image))
    assert abs(result.maps["stripes"].mean()) < 0.02 * result.maps["stripes"].std()


@pytest.mark.parametrize("asked", [True, 90, "rings"])
def test_without_stripes_nothing_changes(asked):
    image = case(kinds.none)[0]
    result, plain = quick(image, asked), quick(image, False)
    assert "no_stripes" in codes(result) and "stripes_seen" not in codes(plain)
    assert not result.maps["stripes"].any()
    np.testing.assert_allclose(result.denoised, plain.denoised, atol=1e-5)


def test_an_angle_of_0_is_not_off_and_a_wrong_one_names_the_right():
    image = case(kinds.curtains, angle=0)[0]
    assert quick(image, 0).maps["stripes"].std() > 0.04
    assert "Stripes along the rows were seen." in " ".join(quick(image, 90).notes)


@pytest.mark.parametrize("period", [6, 14, 30, 48])
def test_parallel_fibres_at_10_degrees_stay(period):
    image, truth, _ = case(kinds.curtains, kinds.fibres(period, 10))
    result = quick(image)
    assert result.recipe.stripes_found[0].angle == 90
    assert kinds.contrast_kept(image - result.maps["stripes"], truth) > 0.92


def test_a_lattice_whose_rows_run_along_scars_stays():
    y, x = np.indices(SCENE.shape)
    truth = 0.15 * np.exp(np.cos(y / 2.3) + np.cos(x / 2.1))
    image = case(kinds.scars, truth)[0]
    left = image - quick(image, 0).maps["stripes"]
    assert kinds.contrast_kept(left.mean(axis=1), truth.mean(axis=1)) > 0.9
    assert np.var(left - truth) < 0.6 * np.var(image - truth)


def test_a_real_lattice_stays_and_the_note_does_not_name_the_switch_that_is_on(data_dir):
    result = quick(td.read(data_dir / "texture/stem_lattice.tif").data)
    assert not result.maps["stripes"].any()
    assert "no_stripes" in codes(result) and "stripes=True" not in " ".join(result.notes)


def test_a_few_layers_are_not_guessed_to_be_stripes():
    y, x = np.indices(SCENE.shape)
    truth = sum(np.exp(-(((y - at - 3 * np.sin(x / 50)) / 3) ** 2)) for at in (60, 70, 95))
    assert "no_stripes" in codes(quick(np.random.default_rng(0).normal(truth, 0.5)))


@pytest.mark.parametrize("seed", range(4))
def test_a_bright_body_and_a_crossing_edge_cast_no_streak_or_halo(seed):
    """The stripes' own size is 0.07. Taking out each column's mean would cast a streak of 2."""
    y, x = np.indices(SCENE.shape)
    distance, image = np.hypot(y - 60, x - 90), case(kinds.curtains, seed=seed)[0]
    body = distance < 12
    ghost = quick(image + 20 * body + 2 * (y > 150 + x / 8), 90).maps["stripes"] - quick(image, 90).maps["stripes"]
    assert abs(ghost[~body & (abs(x - 90) < 12)].mean()) < 0.025
    assert abs(ghost[~body & (distance < 20)].mean()) < 0.025
    assert rms(ghost[~body]) < 0.03


def test_padding_holes_and_gaps_pass_through():
    image = (1000 + 1000 * case(kinds.curtains)[0]).astype(np.uint32)
    image[:40], image[100:104] = 0, 2**32 - 1
    result = quick(image)
    assert not result.maps["stripes"][:32].any() and result.maps["stripes"][44:].std() > 40
    assert (result.denoised[100:104] == np.float32(2**32)).all() and np.isfinite(result.residual).all()
    holed = np.where(image == 2**32 - 1, np.nan, image)
    np.testing.assert_array_equal(np.isnan(quick(holed).denoised), np.isnan(holed))


def test_gain_and_offset_do_not_matter():
    image = case(kinds.slanted)[0]
    np.testing.assert_allclose(quick(1e9 + 50 * image).maps["stripes"] / 50, quick(image).maps["stripes"], atol=2e-3)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@pytest.mark.parametrize("kind", [kinds.curtains, kinds.shadows], ids=lambda kind: kind.__name__)
def test_extreme_values_do_not_matter(kind, scale):
    image = case(kind)[0]
    assert rms(quick(scale * image).maps["stripes"] / scale - (plain := quick(image).maps["stripes"])) < 0.02 * rms(
        plain
    )


def test_curtains_that_persist_are_known_better_from_the_stack():
    rng, field = np.random.default_rng(0), 0.04 * simulate.streaks((128, 128))
    scenes = ndimage.gaussian_filter(rng.normal(0, 1, (12, 128, 128)), (0, 2, 2)) + rng.normal(0, 0.08, (12, 128, 128))
    stack = scenes + field
    stack[5] = scenes[5]
    result, alone = quick(stack), quick(stack[0], 90)
    assert result.recipe.stripes_found[0].persistent and "persist" in " ".join(result.notes)
    assert np.var(result.maps["stripes"][0] - field) < 0.7 * np.var(alone.maps["stripes"] - field)
    assert result.maps["stripes"][5].std() < 0.3 * field.std()
    changing = scenes + [0.1 * simulate.streaks((128, 128), seed=n) for n in range(12)]
    assert not quick(changing).recipe.stripes_found[0].persistent


@pytest.mark.parametrize("kind", [kinds.slanted, kinds.shadows], ids=lambda kind: kind.__name__)
def test_preview_dask_and_replay_equal_the_run(kind, monkeypatch):
    image = np.stack([case(kind, seed=n)[0] for n in range(2)], axis=-1).swapaxes(0, 1)
    result = quick(image, axes="XYZ", workers=1)
    recipe, part = td.Recipe.from_json(result.recipe.to_json()), np.s_[30:90, 100:170, 1:2]
    monkeypatch.setattr(per_slice, "_CHUNK", 80)
    lazy = pickle.loads(pickle.dumps(td.denoise(da.from_array(image, 50), recipe=recipe).maps["stripes"]))
    np.testing.assert_allclose(lazy, result.maps["stripes"], atol=1e-5 * np.ptp(image))
    for other, where in ((apply(image, recipe, region=part), part), (apply(image, recipe, lazy=True), ...)):
        for name in ("denoised", "residual"):
            np.testing.assert_allclose(getattr(other, name), getattr(result, name)[where], atol=1e-4 * np.ptp(image))
    with pytest.raises(ValueError, match="fixes stripes"):
        td.denoise(image, recipe=recipe, stripes=1)


def test_stripes_that_differ_between_twins_are_not_taken_for_noise():
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(shapes(128, 128), 1)
    first, second = (rng.normal(scene + 6 * rng.normal(size=128), 5) for _ in range(2))
    (model,) = td.denoise(first, "gaussian", twin=second, stripes=90, defects=False).recipe.plans[0].noise
    assert model.sigma == pytest.approx(5 / np.sqrt(2), rel=0.1)
    assert np.max(model.spectrum or 1) < 2  # Stripes would put a ridge along one axis.


def test_a_lazy_slice_is_worked_out_once_for_all_its_chunks(monkeypatch):
    image, calls, pattern_of = case(kinds.curtains)[0], [], separating.pattern_of
    recipe = quick(image).recipe
    monkeypatch.setattr(per_slice, "_CHUNK", 64)
    lazy = apply(da.stack([image] * 3), recipe, lazy=True)
    monkeypatch.setattr(separating, "pattern_of", lambda *given: calls.append(1) or pattern_of(*given))
    da.compute(lazy.denoised[1], lazy.residual[1])
    assert len(calls) == 1


def test_the_networks_strips_leave_no_seam(monkeypatch):
    image = case(kinds.curtains, np.tile(SCENE, 3)[:64])[0]
    whole = quick(image).maps["stripes"]
    monkeypatch.setattr(separating, "_STRIP", 128)
    np.testing.assert_allclose(quick(image).maps["stripes"], whole, atol=1e-4)


def test_each_channel_has_its_own_and_alpha_stays():
    channels = np.stack([case(kinds.curtains)[0], case(kinds.none)[0], case(kinds.scars)[0]])
    result = quick(channels, axes="CYX")
    assert [found and found.angle for found in result.recipe.stripes_found] == [90, None, 0]
    np.testing.assert_array_equal(td.denoise(channels[2], recipe=result.recipe.select(2)).denoised, result.denoised[2])
    removed = quick(np.stack([channels[0]] * 4, axis=-1), axes="YXS").maps["stripes"]
    assert removed[..., :3].std() > 0.04 and not removed[..., 3].any()


@pytest.mark.parametrize("options", [{"volumetric": True}, {"temporal": True}, {"halves": True}, {"bin": 2}], ids=str)
def test_with_other_options(options):
    truth, field = SCENE[:96, :96], 0.1 * simulate.streaks((96, 96))
    stack = truth + field + np.random.default_rng(0).normal(0, 0.03, (6, 96, 96))
    removed = td.denoise(stack, "rof", stripes=True, **options).maps["stripes"]
    assert removed.std() > 0.6 * field.std() * (3 if "halves" in options else 1)


def test_a_given_centre_counts_in_the_pixels_before_binning():
    image, _, centre = case(kinds.rings)
    assert quick(image, centre).recipe.stripes_found[0].centre == centre
    twice = quick(np.kron(image, np.ones((2, 2))), np.multiply(centre, 2), bin=2)
    assert twice.recipe.stripes_found[0].centre == pytest.approx(centre, abs=0.3)


@pytest.mark.parametrize("bad", ["curtains", np.nan, 400, (1, 2, 3), (1, np.inf), ("a", 1), 1j, (5000, 3)])
def test_a_bad_angle_or_centre_is_named(bad):
    with pytest.raises(ValueError, match=r"stripes must be|centre, .* lies far outside"):
        quick(SCENE, bad)


@pytest.mark.parametrize("image", [np.ones((40, 40)), np.full((40, 40), np.nan), SCENE[:3], SCENE[:17, :16] > 0.4])
@pytest.mark.parametrize("asked", [True, 30, "rings", (8, 8)])
def test_odd_images_pass(image, asked):
    result = quick(image, asked)
    assert rms(np.nan_to_num(result.maps["stripes"])) < 0.05


@pytest.mark.parametrize(
    ("words", "asked"),
    [
        ("--stripes a.tif", "auto"),
        ("a.tif --stripes", "auto"),
        ("a.tif --stripes -90", 90),
        ("a.tif --stripes 5,7", (5, 7)),
    ],
)
def test_the_flag_stands_alone_or_takes_a_value(words, asked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    td.write("a.tif", case(kinds.curtains, SCENE[:64, :64])[0])
    outcome = CliRunner().invoke(app, f"denoise -o b.tif -m gaussian --maps {words}".split())
    assert outcome.exit_code == 0, outcome.output
    assert td.Recipe.load("b.tif.recipe.json").stripes == asked
    assert (td.read("b_stripes.tif").data.std() > 0.03) or asked == (5, 7)


def test_cancel_stops_the_removal():
    def cancel(fraction):
        raise KeyboardInterrupt

    image = case(kinds.curtains)[0]
    with pytest.raises(KeyboardInterrupt):
        td.denoise(image, recipe=quick(image).recipe, progress=cancel)


@pytest.mark.parametrize(
    ("name", "course"),
    [("sem_curtains", 90), ("lightsheet_stripes", 0), ("afm_scanlines", 0), ("ct_rings", (210, 210))],
)
def test_real_files(name, course, data_dir):
    image = td.read(data_dir / f"structured/{name}.tif").data
    (found,) = prepare(image, Options(stripes="rings" if name == "ct_rings" else "auto")).steps[0].stripes_found
    assert found.strength and (found.centre or (found.angle + 1) % 180 - 1) == pytest.approx(course, abs=1)
