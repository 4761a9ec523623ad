"""The two U-Nets on the processor, with this package's own convolutions. ``training/denoiser.py`` defines them.

Their ONNX files supply the weights. onnxruntime gives the same outputs from them, and runs them on other devices.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from . import networks
from .layers import ADD, RECTIFY, Layer, add_doubled, convolve_3x3, maps, windows
from .threads import checkpoint

_GRAPH, _INITIALIZER, _DIMS, _TYPE, _NAME, _RAW = 7, 5, 1, 2, 8, 9
"""The numbers of the fields in ONNX's protocol buffers that lead to the weights."""
_TYPES = {1: "<f4", 10: "<f2"}
_DOUBLING = ("body.2.4", "body.2.2.3")


def _fields(message: memoryview) -> Iterator[tuple[int, int, memoryview]]:
    """Each field of a protocol buffer that has only integers and strings: its number, its integer, and any bytes."""
    at = 0
    while at < len(message):
        key_and_value = []
        for _ in range(2):
            end = next(n for n in range(at, at + 10) if message[n] < 128) + 1
            key_and_value.append(sum((byte & 127) << 7 * n for n, byte in enumerate(message[at:end])))
            at = end
        key, value = key_and_value
        length = value * (key & 7 == 2)
        yield key >> 3, value, message[at : at + length]
        at += length


def _tensors(name: str) -> dict[str, np.ndarray]:
    """The weights in an ONNX file. The library for that would be a large dependency for these few lines."""
    model = memoryview((networks.FOLDER / f"{name}.onnx").read_bytes())
    (graph,) = (content for number, _, content in _fields(model) if number == _GRAPH)
    found = {}
    for tensor in (list(_fields(content)) for number, _, content in _fields(graph) if number == _INITIALIZER):
        integers, texts = {n: value for n, value, _ in tensor}, {n: content for n, _, content in tensor}
        values = np.frombuffer(texts[_RAW], _TYPES[integers[_TYPE]]).astype(float)
        shape = [value for number, value, _ in tensor if number == _DIMS]
        found[str(texts[_NAME], "ascii").removesuffix(".half")] = values.reshape(shape)
    return found


@cache
def _layers(name: str) -> dict[str, Layer]:
    tensors = _tensors(name)
    tensors["body.0.weight"] /= 2  # The networks halve their input.
    for part in ("weight", "bias") if "faint.bias" in tensors else ():  # Together, the two heads fill one vector.
        tensors[f"last.{part}"] = np.concatenate([tensors[f"last.{part}"], tensors.pop(f"faint.{part}")])
    layers = {}
    for layer in (key.removesuffix(".bias") for key in tensors if key.endswith(".bias")):
        kernels = tensors[f"{layer}.weight"]
        make = (
            Layer.for_doubling if layer in _DOUBLING else Layer.for_3x3 if kernels.shape[2] == 3 else Layer.for_windows
        )
        layers[layer] = make(kernels, tensors[f"{layer}.bias"])
    return layers


def _heads(name: str, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last layer's maps and the error's, each shaped (maps, images, rows, columns), at the input's size."""
    layers = _layers(name)

    def residual(x: np.ndarray, block: str) -> None:
        checkpoint()
        convolve_3x3(convolve_3x3(x, layers[f"{block}.0"], RECTIFY), layers[f"{block}.2"], ADD, x)

    def level(outer: np.ndarray, block: str, nested: bool) -> None:
        x = windows(outer, layers[f"{block}.0"], 2, 2)
        residual(x, f"{block}.1")
        if nested:
            level(x, f"{block}.2", False)
        residual(x, f"{block}.{2 + nested}")
        add_doubled(x, layers[f"{block}.{3 + nested}"], outer)

    def shuffled(x: np.ndarray, count: int) -> np.ndarray:
        squares = x[..., : 4 * count].reshape(*x.shape[:3], count, 2, 2)
        out = np.empty((count, images, height, width), np.float32)
        for row, column in np.ndindex(2, 2):
            out[..., row::2, column::2] = np.moveaxis(squares[..., row, column], -1, 0)
        return out

    images, channels, height, width = given.shape
    padded = maps(images, height + 4, width + 4, channels)
    padded[...] = 0
    padded[:, 2:-2, 2:-2] = np.moveaxis(given, 1, -1)
    x = windows(padded, layers["body.0"], 6, 2)
    residual(x, "body.1")
    level(x, "body.2", True)
    residual(x, "body.3")
    error = windows(windows(x, layers["error.0"], 1, 1, RECTIFY), layers["error.2"], 1, 1)
    return shuffled(convolve_3x3(x, layers["last"]), 2 if channels == 1 else 4), shuffled(error, 1)[0]


def _sigmoid(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(np.minimum(-x, 80)))


def run(name: str, given: np.ndarray) -> np.ndarray:
    """What :func:`networks.run` gives, for maps shaped (images, maps, rows, columns) whose sides are multiples of 8."""
    if networks.is_accelerated():
        return networks.run(name, given, anywhere=True)
    (share, term, *more), error = _heads(name, given)
    if not more:
        return np.stack([_sigmoid(share) * given[:, 0] + term, error], axis=1)
    gate, faint = more  # The blind network gives what it removes.
    return np.stack([_sigmoid(gate) * (_sigmoid(-share) * given[:, 0] - term) + faint * np.exp(given[:, 4]), error], 1)
