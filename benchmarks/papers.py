"""The papers' tables beside ours, for every image that we have."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

import napari_texden as td
from napari_texden import simulate
from napari_texden.analysis import metrics

from .common import add_noise, files, load, ours, psnr, table


def _snr(clean: np.ndarray, sigma: float, method: str, **options: Any) -> float:
    return metrics.snr(ours(method, noise=sigma, **options)(add_noise(clean, sigma)), clean)


def _image(name: str) -> np.ndarray:
    if name == "Barbara crop":
        return _image("Barbara")[:256, 256:]
    if name == "Lena 256":
        return _image("Lena").reshape(256, 2, 256, 2).mean(axis=(1, 3))
    stem = name.lower().removesuffix("s")
    return load([*files(f"classic/set12/*_{stem}.*"), *files(f"classic/gray_extra/{stem}.*")][0])


def _adaptive(method: str, printed: list[tuple[str, int, float, float, float]]) -> None:
    def rows() -> Iterator[list[Any]]:
        for name, sigma, *theirs in printed:
            clean = _image(name)
            found = [
                metrics.snr(add_noise(clean, sigma), clean),
                *(_snr(clean, sigma, m, preset="paper") for m in ("rof", method)),
            ]
            yield [
                name,
                sigma,
                *(f"{a} / {b:.2f}" for a, b in zip(theirs, found, strict=True)),
                _snr(clean, sigma, method),
            ]

    table(
        f"{method}: SNR in dB, printed / our paper preset",
        ["Image", "σ", "Noisy", "rof", method, "Our default"],
        rows(),
    )


def gilboa() -> None:
    _adaptive("gilboa", [
        ("Cameraman", 10, 15.8, 19.2, 20.8), ("Lena", 10, 13.5, 17.5, 18.6), ("Boats", 10, 15.6, 19.6, 20.6),
        ("Sailboat", 10, 10.4, 15.1, 16.3), ("Barbara", 20, 8.7, 12.6, 14.2),
    ])  # fmt: skip


def li() -> None:
    _adaptive("li", [
        ("Cameraman", 10, 15.9, 19.3, 20.6), ("Lena 256", 10, 14.3, 18.2, 19.5), ("Baboon", 10, 12.6, 12.7, 14.3),
        ("Bridge", 10, 14.8, 15.8, 16.9), ("Barbara crop", 20, 8.1, 12.1, 13.0),
    ])  # fmt: skip


def grasmair() -> None:
    printed = {
        20: (14.63, 15.63, 15.30, 14.73, 13.71), 30: (12.13, 13.35, 13.28, 13.46, 12.84),
        40: (10.05, 11.59, 11.47, 12.45, 12.18), 50: (8.38, 10.11, 10.00, 11.54, 11.51),
    }  # fmt: skip
    runs: list[tuple[str, dict[str, float]]] = [
        ("rof", {}),
        ("gilboa", {}),
        *(("grasmair", {"theta": t}) for t in (0.55, 0.6, 0.65)),
    ]
    clean = _image("Cameraman")
    rows = (
        [
            sigma,
            *(
                f"{a:.2f} / {_snr(clean, sigma, m, preset='paper', **o):.2f}"
                for a, (m, o) in zip(theirs, runs, strict=True)
            ),
        ]
        for sigma, theirs in printed.items()
    )
    table(
        "grasmair: Cameraman, SNR in dB, printed / our paper preset",
        ["σ", "rof", "gilboa", "θ 0.55", "θ 0.60", "θ 0.65"],
        rows,
    )


def casaca() -> None:
    def row(name: str, sigma: float) -> list[Any]:
        clean = _image(name)
        runs = ours("casaca", preset="paper", noise=sigma), ours("casaca"), ours("gilboa")
        scores = [psnr(run(add_noise(clean, sigma)), clean) for run in runs]
        return [name, sigma, *scores, scores[1] - scores[2]]

    rows = (row(*case) for case in (("Barbara crop", 16), ("Barbara", 25), ("Fingerprint", 25)))
    table(
        "casaca: PSNR in dB (the paper prints none)", ["Image", "σ", "Paper preset", "Default", "gilboa", "Lead"], rows
    )


def mttv_colour() -> None:
    printed = {
        "baboon": (19.10, 19.33), "barbara": (20.39, 24.27), "sailboat": (19.01, 23.69), "house": (17.92, 24.72),
        "lena": (17.84, 22.41), "peppers": (21.97, 28.83),
    }  # fmt: skip

    def row(name: str) -> list[Any]:
        clean = load(f"classic/colour/{name}.*")
        noisy = add_noise(clean, 30)
        paper = (
            psnr(ours("mttv", axes="YXS", preset="paper", noise=30, coupled=c)(noisy), clean) for c in (False, True)
        )
        runs = ours("mttv", axes="YXS", coupled=False), ours("mttv", axes="YXS"), ours("auto", axes="YXS")
        pairs = (f"{a:.2f} / {b:.2f}" for a, b in zip(printed[name], paper, strict=True))
        return [name.title(), *pairs, *(psnr(run(noisy), clean) for run in runs)]

    header = [
        "Image",
        "Channel-wise, printed / preset",
        "Coupled, printed / preset",
        "Default, channel-wise",
        "Default, coupled",
        "auto",
    ]
    table("mttv: colour at σ 30, PSNR in dB", header, map(row, printed))


def mttv_grey() -> None:
    def rows() -> Iterator[list[Any]]:
        runs = [
            ours("mttv", exponent=2),
            ours("rof"),
            ours("mttv", dynamic=False),
            ours("mttv"),
            ours("mttv", preset="paper"),
        ]
        for name, clean in (
            ("Cameraman", _image("Cameraman")),
            ("Flat shapes (simulated)", simulate.uneven_shapes().clean),
        ):
            results = [run(add_noise(clean, 30)) for run in runs]
            yield [name, *(f"{psnr(r, clean):.2f} / {metrics.edge_psnr(r, clean, 255):.2f}" for r in results)]

    table(
        "mttv: grey at σ 30, PSNR / edge PSNR in dB",
        ["Image", "Tikhonov", "rof", "Static", "Dynamic", "Paper preset"],
        rows(),
    )


def claims() -> None:
    spiral, mosaic, shapes = simulate.spiral(150), simulate.mosaic(), simulate.uneven_shapes()
    crop = _image("Barbara crop")
    speckled = crop * np.random.default_rng(0).gamma(9, 1 / 9, crop.shape)
    g, adaptive = td.denoise(mosaic.noisy, "li").maps["g"], td.denoise(shapes.noisy, "grasmair")
    flat, texture = (
        g[ndimage.binary_erosion(m, iterations=8, border_value=1)].mean() for m in (~mosaic.mask, mosaic.mask)
    )
    gamma, plain = (
        metrics.snr(ours("mttv", **o)(speckled), crop) for o in ({"fidelity": "gamma"}, {"noise": "gaussian"})
    )
    single = max(psnr(ours("rof", weight=w)(shapes.noisy), shapes.clean) for w in np.geomspace(30, 200, 12))
    alpha = adaptive.maps["alpha"]
    rows = [
        [
            "Spiral at σ 150: Dice of mttv, then Otsu",
            f"{td.dice(td.segment(ours('mttv')(spiral.noisy)).mask, spiral.mask):.3f}",
        ],
        ["Barbara crop, 9 looks: SNR of mttv with the gamma / Gaussian model", f"{gamma:.2f} / {plain:.2f} dB"],
        ["Mosaic at σ 20: li's mean g on flat patches / texture", f"{flat:.2f} / {texture:.2f}"],
        [
            "Growing noise: grasmair's alpha in the noisiest corner over the quietest",
            f"{alpha[-64:, -64:].mean() / alpha[:64, :64].mean():.1f}",
        ],
        [
            "Growing noise: PSNR of grasmair / rof at its best weight",
            f"{psnr(adaptive.denoised, shapes.clean):.2f} / {single:.2f} dB",
        ],
    ]
    table("The papers' other claims, at our defaults", ["Claim", "Measured"], rows)


TABLES = (gilboa, li, grasmair, casaca, mttv_colour, mttv_grey, claims)
