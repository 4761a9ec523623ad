"""What the fits share: a bank of simulated images, a loop that can be resumed, and the export."""

import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import numpy_helper
from torch import nn

from .simulator.drawing import Random

_SAVE_EVERY = 500
_WARM_UP, _DECAYING = 200, 0.6
"""The rate rises over so many steps, and falls to 0 over this last share of all."""
_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()
"""Whether the processor multiplies in bfloat16. Where it does not, float32 is several times faster."""


def low_precision() -> torch.autocast:
    """A context in which convolutions run in bfloat16, on a processor where that is faster."""
    return torch.autocast("cpu", torch.bfloat16, enabled=_BFLOAT16)


def bank(path: Path, count: int, seed: int, make: Callable[[Random], np.ndarray]) -> np.ndarray:
    """So many simulated arrays, each from a seed of its own. They are kept at ``path`` for the next run."""
    if not path.exists():
        with ProcessPoolExecutor() as pool:
            made = pool.map(make, (np.random.default_rng([seed, number]) for number in range(count)), chunksize=25)
            first = next(made)
            arrays = np.empty((count, *first.shape), np.float32)
            arrays[0] = first
            for number, array in enumerate(made, 1):
                arrays[number] = array
        np.save(partial := path.with_suffix(".partial.npy"), arrays)
        partial.replace(path)
    return np.load(path, mmap_mode="r")


def piece(rng: Random, images: np.ndarray, side: int) -> np.ndarray:
    """A square from anywhere in the last two axes, turned or mirrored."""
    top, left = rng.integers(0, images.shape[-1] - side + 1, 2)
    square = np.rot90(images[..., top : top + side, left : left + side], rng.integers(4), (-2, -1))
    return square[..., ::-1] if rng.integers(2) else square


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are all brought near 1 (Jordan and others, 2024). PyTorch's takes no kernels."""

    def __init__(self, kernels: Sequence[nn.Parameter], rate: float, decay: float) -> None:
        super().__init__([{"params": list(kernels)}], {"lr": rate, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for kernel in group["params"]:
            momentum = self.state[kernel].setdefault("momentum", torch.zeros_like(kernel)).lerp_(kernel.grad, 0.05)
            change = kernel.grad.lerp(momentum, 0.95).permute(0, 2, 3, 1)
            matrix = change.reshape(len(change), -1).to(torch.bfloat16 if _BFLOAT16 else torch.float32)
            matrix /= matrix.norm() + 1e-12
            for _ in range(5):  # A Newton-Schulz iteration of the fifth order.
                gram = matrix @ matrix.T
                matrix = torch.addmm(
                    matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445
                )
            kernel.mul_(1 - group["lr"] * group["decay"])
            kernel.sub_(matrix.reshape(change.shape).permute(0, 3, 1, 2), alpha=group["lr"])


def fit(
    model: nn.Module,
    loss_at: Callable[[Random], torch.Tensor],
    steps: int,
    rate: float,
    saved: Path,
    score: Callable[[], str],
) -> None:
    """Train, going on from ``saved`` if it is there. A step's number seeds its batch, so a pause changes nothing."""
    model.to(memory_format=torch.channels_last)
    inner = [p for p in model.parameters() if p.ndim == 4 and min(p.shape[:2]) >= 16]
    others = [p for p in model.parameters() if all(p is not kernel for kernel in inner)]
    optimisers = Muon(inner, rate, 0.02), torch.optim.AdamW(others, weight_decay=0, betas=(0.9, 0.99), fused=True)
    parts, done = (model, *optimisers), 0
    if saved.exists():
        done, *states = torch.load(saved)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    losses, started = [], time.perf_counter()
    for step in range(done + 1, steps + 1):
        share = min(step / _WARM_UP, (steps + 1 - step) / (_DECAYING * steps), 1)
        for optimiser, highest in zip(optimisers, (rate, rate / 6), strict=True):
            optimiser.param_groups[0]["lr"] = share * highest
        model.train().zero_grad()
        (loss := loss_at(np.random.default_rng([1, step]))).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0, error_if_nonfinite=True)
        for optimiser in optimisers:
            optimiser.step()
        losses.append(loss.item())
        if step % _SAVE_EVERY == 0 or step == steps:
            torch.save([step, *(part.state_dict() for part in parts)], partial := saved.with_suffix(".partial"))
            partial.replace(saved)
        if step % (4 * _SAVE_EVERY) == 0 or step == steps:
            model.eval()
            with torch.no_grad():
                print(f"{step}  {time.perf_counter() - started:.0f} s  {np.mean(losses):.4f}  {score()}", flush=True)
            losses = []


def export(model: nn.Module, inputs: dict[str, torch.Tensor], path: Path) -> None:
    """Write the model as ONNX, for any count and size of images. The tracing exporter stores no source paths."""
    free = {name: {0: "count"} | ({2: "rows", 3: "columns"} if x.ndim == 4 else {}) for name, x in inputs.items()}
    model.eval().to(memory_format=torch.contiguous_format)
    with warnings.catch_warnings(action="ignore"):
        example, names = tuple(inputs.values()), list(inputs)
        torch.onnx.export(model, example, path, input_names=names, dynamic_axes=free, opset_version=17, dynamo=False)
    halve(path)


def load(model: nn.Module, path: Path) -> None:
    """Give a model the weights that :func:`export` wrote."""
    stored = {kernel.name.removesuffix(".half"): kernel for kernel in onnx.load(path).graph.initializer}
    model.load_state_dict({name: torch.tensor(numpy_helper.to_array(stored[name])) for name in model.state_dict()})


def halve(path: Path) -> None:
    """Store the kernels as float16, which is finer than they were trained in. They are widened when they load."""
    stored = onnx.load(path)
    for kernel in stored.graph.initializer:
        if len(kernel.dims) == 4 and kernel.data_type == onnx.TensorProto.FLOAT:
            cast = onnx.helper.make_node("Cast", [kernel.name + ".half"], [kernel.name], to=kernel.data_type)
            kernel.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(kernel).astype(np.float16), cast.input[0]))
            stored.graph.node.insert(0, cast)
    onnx.save(stored, path)
