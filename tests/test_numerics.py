"""Each kernel against a short transcription in plain NumPy."""

import itertools
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize

from napari_texden.numerics import differences, diffusion, filters
from napari_texden.numerics.collaborative import Search, collaborate
from napari_texden.numerics.discs import Discs
from napari_texden.numerics.grid import SLICES, Grid
from napari_texden.numerics.nonnegative import nnls
from napari_texden.numerics.simd import aligned_empty, widened
from napari_texden.numerics.tensor import multiscale_eigenvalues
from napari_texden.numerics.threads import checkpoint, parallel_map
from napari_texden.numerics.tv import TotalVariation

SHAPES = st.tuples(st.integers(1, 4), st.integers(1, 20), st.integers(1, 70))
GRIDS = st.sampled_from([SLICES, Grid(1, 1, 1), Grid(0.4, 1, 0.8)])


def random(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def grad(u, grid):
    return np.stack([w * np.diff(u, axis=a, append=u.take([-1], a)) for a, w in enumerate(grid)])


def div(p, grid):
    return sum(
        w * np.diff(np.delete(p[a], -1, a), axis=a, prepend=0, append=0) if p[a].shape[a] > 1 else 0 * p[a]
        for a, w in enumerate(grid)
    )


@given(SHAPES, st.integers(0, 2))
def test_gradient_and_divergence_are_adjoint(shape, axis):
    u, p = random(shape, 1).astype(float), random(shape, 2).astype(float)
    forward, backward = differences.forward_difference(u, axis), differences.backward_difference(p, axis)
    assert np.vdot(forward, p) == pytest.approx(-np.vdot(u, backward), abs=1e-9)


@given(SHAPES, GRIDS, st.booleans())
def test_tv_solver_matches_projected_gradient_on_the_dual(shape, grid, varying):
    f, rng = random(shape), np.random.default_rng(3)
    fidelity = rng.uniform(0.7, 3, shape).astype(np.float32) if varying else np.ones(shape, np.float32)
    bound = rng.uniform(0.2, 0.5, shape).astype(np.float32)
    p = np.zeros((3, *shape))
    for _ in range(1200):
        p += grad(f + div(p, grid) / fidelity, grid) * 0.7 / (2.2 * grid.dimension)
        p /= np.maximum(np.linalg.norm(p, axis=0) / bound, 1)
    solved = TotalVariation(f, grid).solve(600, bound, fidelity if varying else None)
    np.testing.assert_allclose(solved, f + div(p, grid) / fidelity, atol=6e-3)


def test_tv_solver_minimises_the_elliptic_energy():
    f = random((1, 5, 6))
    matrix = np.array([[0.9, 0.25], [0.25, 0.5]])

    def energy(flat):
        u = flat.reshape(f.shape)
        slope = np.einsum("ij,jzyx->izyx", matrix, grad(u, SLICES)[:0:-1])
        return 0.4 * np.sqrt((slope**2).sum(0) + 1e-9).sum() + ((u - f) ** 2).sum() / 2

    ellipse = np.float32([0.9, 0.25, 0.5]).reshape(3, 1, 1, 1) * np.ones_like(f)
    solved = TotalVariation(f).solve(2000, np.full_like(f, 0.4), ellipse=ellipse)
    best = optimize.minimize(energy, f.ravel().astype(float), method="BFGS")
    assert energy(solved.ravel().astype(float)) <= best.fun + 1e-3


def test_soft_tv_is_linear_diffusion_on_small_gradients():
    f = random((1, 9, 11)) * 0.01
    u = TotalVariation(f).solve(400, fidelity=np.ones_like(f), softness=2.0)
    np.testing.assert_allclose(u - f, div(grad(u, SLICES), SLICES) / 2, atol=1e-5)


def test_iterations_in_flight_equal_one_at_a_time():
    f, seen = random((3, 21, 40)), []
    stepwise = TotalVariation(f, Grid(1, 1, 1)).solve(20, 0.7, observe=lambda u: seen.append(u.copy()))
    np.testing.assert_array_equal(TotalVariation(f, Grid(1, 1, 1)).solve(20, 0.7), stepwise)
    assert len(seen) == 20


@given(SHAPES, GRIDS, st.sampled_from([1.0, 2.5, 5.0]))
def test_blur_matches_scipy(shape, grid, width):
    f, widths = random(shape), [width * weight for weight in grid]
    expected = f.astype(float)
    for axis, sigma in enumerate(widths):
        if sigma:
            radius = int(np.ceil(3 * sigma))
            padded = np.pad(expected, [(radius * (a == axis),) * 2 for a in range(3)], "symmetric")
            smooth = ndimage.gaussian_filter1d(padded, sigma, axis, radius=radius)
            expected = smooth.take(range(radius, radius + shape[axis]), axis)
    np.testing.assert_allclose(filters.blur(f, width, grid), expected, atol=1e-5)


@given(SHAPES, st.sampled_from([1.0, 3.0, 4.5]))
def test_disc_mean_is_the_mean_inside_the_image(shape, radius):
    f, (y, x) = random(shape), np.indices(shape[1:])
    row, column = shape[1] - 1, shape[2] // 2
    expected = f[:, np.hypot(y - row, x - column) <= radius].mean(axis=1)
    discs, width = Discs(*shape[1:], radius), shape[-1]

    def mean(array):
        return discs.mean(widened(array))[..., :width]

    np.testing.assert_allclose(mean(f)[:, row, column], expected, atol=1e-5)
    field, length = random((2, *shape), 1), np.abs(f) + 1
    variation = np.linalg.norm(field / length - mean(field / length), axis=0)
    for power, limits in ((1, (1.5, 2.5)), (2.5, (0.1, 9)), (1, None)):
        adapted = widened(length - 1) + 1
        found = discs.adapt(widened(field), adapted, 0.6, power, limits)
        np.testing.assert_allclose(found[..., :width], variation, atol=1e-5)
        expected = mean(length * (0.6 + variation / 2) ** power).clip(*limits) if limits else length
        np.testing.assert_allclose(adapted[..., :width], expected, rtol=1e-4)


@given(SHAPES, GRIDS, st.sampled_from([0.1, 20, 1e12]))
def test_slope_power_matches_numpy(shape, grid, scale):
    f, power = random(shape), aligned_empty(*shape)
    power[...] = np.random.default_rng(0).uniform(-0.5, 0, shape)
    expected = differences.squared_slope(f, grid, scale, floor=1) ** power
    np.testing.assert_allclose(differences.slope_power(f, power, grid, scale), expected, rtol=1e-5)


def test_implicit_step_treats_every_axis_alike():
    """Each axis has whole blocks of lines and a remainder, and is copied in a way of its own."""
    f, g, grid = random((19, 37, 53)), np.abs(random((19, 37, 53), 1)), Grid(1, 1, 1)
    expected = diffusion.implicit_step(f, g, 2.0, grid)
    for order in ((1, 2, 0), (2, 0, 1)):
        turned = diffusion.implicit_step(f.transpose(order), g.transpose(order), 2.0, grid)
        np.testing.assert_allclose(turned, expected.transpose(order), atol=1e-5)


def central(u, grid):
    padded = np.pad(u, 1, "edge")
    return np.array([w * np.gradient(padded, axis=a)[1:-1, 1:-1, 1:-1] for a, w in enumerate(grid) if w])


@given(SHAPES, GRIDS)
def test_squared_slope_matches_numpy(shape, grid):
    f = random(shape)
    expected = 1 + 9 * (central(f, grid) ** 2).sum(axis=0)
    np.testing.assert_allclose(differences.squared_slope(f, grid, 3, floor=1), expected, rtol=1e-5)


@given(SHAPES, GRIDS, st.sampled_from([0.1, 5.0, 1e4]))
def test_implicit_step_matches_dense_solves(shape, grid, time_step):
    f, g = random(shape), np.abs(random(shape, 1)) + 0.01
    expected = np.zeros(shape)
    for axis, weight in enumerate(grid):
        lines, links, total = (np.moveaxis(a, axis, -1) for a in (f, g, expected))
        difference = np.diff(np.eye(shape[axis]), axis=0)
        for index in np.ndindex(lines.shape[:-1]):
            operator = difference.T * (links[index][1:] + links[index][:-1]) / 2 @ difference
            system = np.eye(shape[axis]) + time_step * grid.dimension * operator
            total[index] += np.linalg.solve(system, lines[index]) * weight**2 / grid.dimension
    np.testing.assert_allclose(diffusion.implicit_step(f, g, time_step, grid), expected, atol=2e-4)


def test_mean_curvature_flow_shrinks_a_cone_as_one_over_the_radius():
    radius = np.hypot(*np.indices((41, 45)) - 20.0)
    cone = radius.astype(np.float32)[None]
    stepped, _ = diffusion.curvature_step(cone, np.ones_like(cone), cone, kappa=0, mu=0.5, weight=1, step=1)
    flow = stepped[0] - radius
    ring = (radius > 6) & (radius < 18)
    np.testing.assert_allclose(flow[ring], 1 / radius[ring], rtol=0.03)


def test_curvature_step_mixes_flow_and_forcing_by_h():
    u, forcing, held = random((2, 9, 21)), random((2, 9, 21), 1), np.abs(random((2, 9, 21), 2))
    flow = diffusion.curvature_step(u, held + 1, forcing, kappa=0, mu=0.3, weight=2, step=1)[0] - u
    stepped, h = diffusion.curvature_step(u, held, forcing, kappa=4, mu=0.3, weight=2, step=0.1)
    np.testing.assert_allclose(
        h, np.where(held <= 0.3, held, 1 / (1 + 4 * (central(u, SLICES) ** 2).sum(0))), rtol=1e-5
    )
    np.testing.assert_allclose(stepped, u + 0.1 * (h * flow + (1 - h) * (forcing - 2 * u)), atol=1e-5)


def test_total_variation_flow_matches_its_formula():
    f = random((2, 9, 12))
    slope = grad(f, SLICES)
    expected = div(slope / (np.linalg.norm(slope, axis=0) + 0.01), SLICES)
    np.testing.assert_allclose(diffusion.total_variation_flow(f, 0.01), expected, atol=1e-5)


@pytest.mark.parametrize("grid", [SLICES, Grid(0.5, 1, 1)])
def test_structure_tensor_matches_eigvalsh(grid):
    images, found = random((2, 5, 12, 19)), []
    slopes = np.array([central(image, grid) for image in images])
    for scale in (1, 2):
        tensor = filters.blur(np.einsum("cizyx,cjzyx->ijzyx", slopes, slopes), scale, grid)
        found.append(np.linalg.eigvalsh(np.moveaxis(tensor, (0, 1), (-2, -1))))
    second_scale = found[1][..., -1] > found[0][..., -1]
    expected = np.where(second_scale[..., None], found[1], found[0])
    largest, second, scale = multiscale_eigenvalues(images, (1, 2), grid)
    agreed = scale == 1 + second_scale
    assert agreed.mean() > 0.995
    np.testing.assert_allclose(largest, expected[..., -1], rtol=2e-3)
    np.testing.assert_allclose(second[agreed], expected[..., -2][agreed], atol=0.03)


@pytest.mark.parametrize(
    ("shape", "search"),
    [
        ((1, 22, 27), Search((1, 4, 5), (1, 8, 16), (1, 3, 4), 16)),
        ((5, 9, 20), Search((2, 3, 3), (3, 4, 16), (2, 3, 3), 32)),
    ],
)
def test_collaborative_pass_matches_its_formula(shape, search):
    search = search._replace(faint=1e-6)
    compared = np.indices(search.patch).sum(axis=0) % 3 == 0
    noisy, guide = random(shape, 1), random(shape, 2)
    patches = [np.lib.stride_tricks.sliding_window_view(image, search.patch) for image in (noisy, guide)]
    taper = np.einsum("z,y,x->zyx", *(np.kaiser(side, 2) for side in search.patch))
    total, weight, counts = 0.5 * guide.astype(float), np.full(shape, 0.5), patches[0].shape[:3]
    starts = [{*range(0, n, step), n - 1} for n, step in zip(counts, search.step, strict=True)]
    for corner in itertools.product(*starts):
        low = [min(max(c - w // 2, 0), n - w) for c, w, n in zip(corner, search.window, counts, strict=True)]
        near = [tuple(np.add(low, shift)) for shift in np.ndindex(search.window)]
        group = sorted(near, key=lambda at: ((patches[1][at] - patches[1][corner]) ** 2)[compared].sum())[
            : search.group
        ]
        y, x = (np.array([source[at].ravel() for at in group], float) for source in patches)
        x -= x.mean(0)
        mix = x @ x.T @ np.linalg.inv(x @ x.T + 0.6 * x.shape[1] * np.eye(len(x))) + 1 / len(x)
        for at, row in zip(group, mix, strict=True):
            place = tuple(slice(a, a + side) for a, side in zip(at, search.patch, strict=True))
            total[place] += (row @ y).reshape(search.patch) * taper / (row @ row)
            weight[place] += taper / (row @ row)
    np.testing.assert_allclose(collaborate(noisy[None], guide[None], search)[0], total / weight, atol=1e-3)


@pytest.mark.parametrize("contrast", [3, 1e4])
def test_leaving_out_faint_directions_hardly_changes_the_groups(contrast):
    guide = (contrast * ndimage.gaussian_filter(random((1, 1, 64, 64), 2), 2)).astype(np.float32)
    noisy, search = guide + random(guide.shape, 1), Search((1, 8, 8), (1, 32, 32), (1, 8, 8), 64)
    quick = collaborate(noisy, guide, search)
    assert np.std(quick - collaborate(noisy, guide, search._replace(faint=1e-3))) < 0.12


def test_an_exception_from_the_tick_stops_running_jobs():
    started, ended = threading.Event(), threading.Event()

    def job(_):
        started.set()
        try:
            while True:
                checkpoint()
                time.sleep(0.001)
        finally:
            ended.set()

    def tick(_):
        if started.is_set():
            raise KeyError("stop")

    with pytest.raises(KeyError):
        parallel_map(job, [0], 1, tick)
    assert ended.wait(30)


@given(st.integers(0, 10**6), st.integers(1, 30), st.sampled_from([0, 1e3]), st.sampled_from([1, 1e-2]))
def test_nnls_matches_scipy(seed, count, weight, difference):
    """As in auto's blend, the columns may be much alike, and a heavy row may hold their sum."""
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(count + 2, 1)) + difference * rng.normal(size=(count + 2, count))
    matrix = np.vstack([columns, np.full(count, weight)])
    target = np.append(columns @ rng.normal(1 / count, 0.3, count), weight)
    for ours, theirs in zip(nnls(matrix, target), optimize.nnls(matrix, target), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
