"""Running the small networks that ship with the package. ``training/`` makes them."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .threads import checkpoint

FOLDER = Path(__file__).parents[1] / "weights"
DEVICE = "TEXDEN_DEVICE"
"""The environment variable by which a user asks for a GPU or a neural engine."""
_PROCESSOR, _REMOTE = "CPUExecutionProvider", "AzureExecutionProvider"
_LARGEST_POOLED = 600 * 600
"""Values. Memory that is kept from run to run saves a sixth of the time, but is too much to keep for larger tiles."""


@cache
def _runtime() -> Any:
    # The official builds report their use over the network, from the moment that they load, unless this is set.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    try:
        import onnxruntime  # Slow to import.
    except (ImportError, OSError):
        return None
    onnxruntime.disable_telemetry_events()
    return onnxruntime


def available() -> bool:
    """Whether onnxruntime can be imported."""
    return _runtime() is not None


def is_accelerated() -> bool:
    """Whether the user has asked for another device than the processor."""
    return bool(_asked())


def _asked() -> str:
    asked = os.environ.get(DEVICE, "").strip().lower()
    return "" if asked == "cpu" else asked


def _providers(asked: str) -> list[str]:
    """The execution providers for a device, which is ``auto`` or the start of a provider's name."""
    local = [name for name in _runtime().get_available_providers() if name not in (_PROCESSOR, _REMOTE)]
    found = [name for name in local if asked == "auto" or name.lower().startswith(asked)] if asked else []
    if asked not in ("", "auto") and not found:
        names = ", ".join(["cpu", "auto", *(name.removesuffix("ExecutionProvider").lower() for name in local)])
        raise ValueError(f"{DEVICE} is {asked!r}, but this onnxruntime has no such device. Set it to one of: {names}.")
    return [*found, _PROCESSOR]


@cache
def _session(name: str, pooled: bool, asked: str) -> Any:
    """It runs on the thread that calls it, so the project's pool shares the cores and the sums keep one order."""
    if not available():
        raise ValueError("This needs the network, but onnxruntime cannot be imported. Install it.")
    options = _runtime().SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_pattern = False  # It would keep a plan of the memory for each shape.
    options.enable_cpu_mem_arena = pooled
    options.log_severity_level = 3
    model = (FOLDER / f"{name}.onnx").read_bytes()
    return _runtime().InferenceSession(model, options, providers=_providers(asked))


def run(name: str, *inputs: np.ndarray, anywhere: bool = False) -> np.ndarray:
    """The output of the network of this name. With ``anywhere``, it runs on the device that the user asked for."""
    checkpoint()
    session = _session(name, inputs[0].size <= _LARGEST_POOLED, _asked() * anywhere)
    pairs = zip(session.get_inputs(), inputs, strict=True)
    return session.run(None, {slot.name: np.ascontiguousarray(array, np.float32) for slot, array in pairs})[0]
