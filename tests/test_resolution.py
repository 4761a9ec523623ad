import numpy as np
import pytest
from scipy import fft, ndimage
from typer.testing import CliRunner

import napari_texden as td
from napari_texden import simulate
from napari_texden.analysis.resolution import _read_curve
from napari_texden.analysis.stuck_pixels import stuck_pixels
from napari_texden.cli import app


def exposures(shape, spacing, period, seed=0):
    """Crops of a field whose power is a sixth of the noise's at this period, so that they correlate by 1/7 there."""
    rng, larger = np.random.default_rng(seed), [n + 16 for n in shape]
    radius = np.sqrt(sum(k**2 for k in np.ix_(*map(fft.fftfreq, larger, spacing))))
    size = np.exp(5 * (1 - (radius * period) ** 2)) / np.sqrt(6)
    scene = fft.ifftn(fft.fftn(rng.standard_normal(larger)) * size).real[tuple(map(slice, shape))]
    return scene + rng.standard_normal(shape), scene + rng.standard_normal(shape)


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((256, 256), (1, 1)), ((97, 600), (0.5, 0.5)), ((200, 300), (1.5, 0.7)), ((24, 80, 65), (2, 1, 1))],
)
def test_the_resolution_is_where_signal_and_noise_meet(shape, spacing):
    found = td.resolution(*exposures(shape, spacing, 6.0), spacing)
    assert found.resolution == pytest.approx(6.0, rel=0.08)
    assert found.crossed
    assert found.frequency[-1] == pytest.approx(0.5 / min(spacing), rel=0.05)
    assert found.correlation[1] > 0.95


@pytest.mark.parametrize("fault", ["slope", "gain", "specks", "hole"])
def test_borders_gain_and_missing_pixels_change_nothing(fault):
    a, b = exposures((256, 256), (1, 1), 8.0)
    if fault == "gain":
        b = 1e6 + 40 * b
    else:
        a, b = (image + np.linspace(0, 200, 256) for image in (a, b))
    if fault == "specks":
        a[np.random.default_rng(1).random(a.shape) < 0.02] = np.nan
    if fault == "hole":
        a[60:120, 90:], b[200:, :50] = np.nan, np.inf
    assert td.resolution(a, b).resolution == pytest.approx(8.0, rel=0.06)


@pytest.mark.parametrize("shape", [(192, 192), (16, 80, 80)])
@pytest.mark.parametrize("fault", ["few", "many", "dead", "cluster", "column", "other gain"])
def test_defects_that_both_have_are_no_detail(shape, fault):
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.random(shape) ** 10, 2)
    pair = rng.poisson(400 + 100 * scene / scene.mean(), (2, *shape)).astype(float)
    expected, chance = td.resolution(*pair), rng.random(shape[-2:])
    if fault == "dead":
        pair *= chance > 0.005
    elif fault == "cluster":
        pair[..., 40:42, 50:52] = pair[..., 30, 20:22] = 65535
    elif fault == "column":
        pair[..., 40] += 300
    else:
        pair += 250 * (chance < 0.01) if fault == "many" else 3000 * (chance < 5e-4)
    with pytest.warns(UserWarning, match="Hot or dead pixels") as caught:
        found = td.resolution(pair[0], pair[1] * (30 if fault == "other gain" else 1))
    assert found.resolution == pytest.approx(expected.resolution, rel=0.07)
    assert (expected.notes, found.notes) == ((), (str(caught[0].message),))


@pytest.mark.parametrize(("sigma", "height"), [(0.55, 3000), (0.6, 30), (0.7, 100), (1.0, 3000), (4.0, 0.2)])
def test_sharp_spots_and_single_photons_are_no_defects(sigma, height):
    rng, (y, x) = np.random.default_rng(0), np.ogrid[:192, :192]
    spots = sum(np.exp(-((y - v) ** 2 + (x - u) ** 2) / (2 * sigma**2)) for v, u in rng.uniform(-2, 194, (100, 2)))
    assert not stuck_pixels(*rng.poisson(height * spots + 5 * (height > 1), (2, 192, 192)).astype("f4")).any()


def half_maps(side=48):
    rng, radius = np.random.default_rng(0), np.linalg.norm(np.indices((side,) * 3) - side // 2, axis=0)
    particle = ndimage.gaussian_filter(rng.normal(1, 4, radius.shape) * (radius < side / 5), 1.3)
    return *(particle + rng.normal(0, 0.25, (2, *radius.shape))), radius


def textbook_curve(a, b):
    shell = np.rint(np.linalg.norm(np.meshgrid(*[fft.fftfreq(len(a), 1 / len(a))] * 3), axis=0))
    x, y = fft.fftn(a), fft.fftn(b)
    shells = [(x[shell == n], y[shell == n]) for n in range(1, len(a) // 2 + 1)]
    return [np.vdot(u, v).real / np.linalg.norm(u) / np.linalg.norm(v) for u, v in shells]


def test_half_maps_get_the_unmasked_curve_or_that_of_a_mask():
    a, b, radius = half_maps()
    plain, soft = td.resolution(a, b), ndimage.gaussian_filter(1.0 * (radius < 15), 2)
    np.testing.assert_allclose(plain.correlation, textbook_curve(a, b), atol=1e-4)
    masked, hard = td.resolution(a + 50, b, mask=soft), td.resolution(a, b, mask=7 * (radius < 12))
    np.testing.assert_allclose(masked.correlation, textbook_curve(a * soft, b * soft), atol=0.01)
    assert hard.resolution == pytest.approx(masked.resolution, rel=0.05)
    assert masked.resolution < 0.9 * plain.resolution
    assert (plain.convention, masked.convention, "soft edge" in hard.convention) == ("unmasked", "masked", True)
    assert td.resolution(*exposures((48,) * 3, (1,) * 3, 6.0)).convention == "faded at the borders"
    for mask, cause in ((soft[1:], "mask has shape"), (0 * soft, "only zeros"), (a, "from 0 to 1")):
        with pytest.raises(ValueError, match=cause):
            td.resolution(a, b, mask=mask)


def test_the_command_takes_a_mask_and_names_the_convention(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, b, radius = half_maps()
    for name, data in (("a", a), ("b", b), ("m", radius < 12)):
        td.write(f"{name}.mrc", data, axes="ZYX", spacing=(2, 2, 2))
    for flags, mask in (([], None), (["--mask", "m.mrc"], radius < 12)):
        found = td.resolution(a, b, 2, mask=mask)
        printed = CliRunner().invoke(app, ["resolution", "a.mrc", "b.mrc", *flags]).output
        assert f"{found.resolution:.4g} Å, {found.convention}" in printed


@pytest.mark.filterwarnings("ignore:The images were filtered")
@pytest.mark.parametrize("shape", [(200, 200), (72, 72, 72)])
@pytest.mark.parametrize("margin", [0, 12])
def test_nothing_lies_beyond_a_low_pass_filter(shape, margin):
    rng, radius = np.random.default_rng(0), np.sqrt(sum(k**2 for k in np.ix_(*map(fft.fftfreq, shape))))
    scene = ndimage.gaussian_filter(rng.normal(size=shape), 1)
    pair = (fft.ifftn(fft.fftn(scene + rng.normal(0, 0.02, shape)) * (radius < 0.25)).real for _ in range(2))
    found = td.resolution(*(one[(slice(margin, None),) * len(shape)].astype("f4") for one in pair))
    assert found.resolution == pytest.approx(4, rel=0.08)
    assert abs(found.correlation[-1]) < 0.2
    assert [note.code for note in found.notes] == ["filtered"] * bool(margin)


def test_a_shell_with_few_samples_does_not_end_the_curve():
    curve = np.array([-0.3, 0.9, 0.95, 0.1, 0.8, 0.5, 1 / 7 + 0.1, 1 / 7 - 0.1, 0, 0])
    samples = np.array([6, 30, 40, 40, 400, 400, 400, 400, 400, 400])
    assert _read_curve(np.arange(1, 11) / 20, curve, samples, (1, 1)) == (pytest.approx(20 / 7.5), True, [])


def test_a_curve_that_never_crosses_says_so():
    rng = np.random.default_rng(0)
    scene, a, b = rng.standard_normal((3, 96, 96))
    with pytest.warns(UserWarning, match="only a bound"):
        found = td.resolution(scene + a, scene + b, 0.5)
    assert (found.resolution, found.crossed) == (1.0, False)
    with pytest.warns(UserWarning, match="nowhere clearly above"):
        found = td.resolution(a, b)
    assert (found.resolution, found.crossed) == (np.inf, False)


def test_unfit_pairs_are_named():
    a, b = exposures((128, 128), (1, 1), 6.0)
    for other, cause in ((a, "identical"), (np.roll(b, 4, 1), "shifted")):
        with pytest.warns(UserWarning) as caught:
            td.resolution(a, other)
        assert cause in str(caught[0].message)
    for arguments, cause in [((a, b[1:]), "shapes"), ((a, 0 * b), "constant"), ((a, b, (1, -1)), "spacing"),
                             ((a[:3], b[:3]), "at least 8")]:  # fmt: skip
        with pytest.raises(ValueError, match=cause):
            td.resolution(*arguments)
    with pytest.raises(ZeroDivisionError):
        td.resolution(a, b, progress=lambda _: 1 / 0)


def test_half_tomograms_share_a_scene_and_lack_a_wedge():
    even, odd = simulate.half_tomograms((32, 48, 48))
    assert abs(np.corrcoef((even.noisy - even.clean).ravel(), (odd.noisy - odd.clean).ravel())[0, 1]) < 0.02
    power = np.abs(fft.fftn(even.noisy)) ** 2
    assert power[8:16, :, :4].max() < 1e-6 * power[:4, :, 8:16].mean()
    assert td.resolution(even.noisy, odd.noisy).crossed


def test_the_movie_has_motion_and_flashes_of_one_frame():
    movie = simulate.vesicles((8, 64, 64))
    flash = movie.mask[3] & ~movie.mask[2] & ~movie.mask[4]
    assert flash.sum() > 40
    assert (movie.mask[0] != movie.mask[7]).any()
    assert np.var(movie.noisy - movie.clean) == pytest.approx(movie.clean.mean(), rel=0.05)
