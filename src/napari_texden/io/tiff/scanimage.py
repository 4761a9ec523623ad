"""ScanImage, from version 3 on. Its pages run through the channels, a slice's frames, the slices, and the volumes.

The settings say what was planned. A file may hold less, since an acquisition can be stopped, and split at any frame.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tifffile

from ...arrays.stamps import Stamp
from ..image import Calibration, Channel, number_or
from .damage import is_cut_short
from .pages import Plane, Stack

_SETTING = re.compile(r"(?:^|[\r\n])(?:scanimage\.SI\d?|SI|state)\.([\w.]+) ?= ?([^\r\n]*)")
_FRAME_NUMBERS = (r"frameNumberAcquisition", r"Frame Number \(Acquisition\)", r"frameNumbers", r"Frame Number")
_LARGEST_OFFSET = 2**31
"""Before it wrote BigTIFF, ScanImage went on past this, with pointers that are wrong."""


class Settings(dict[str, str]):
    """Those of any version, as text and without their prefix."""

    @classmethod
    def of(cls, page: Any) -> "Settings":
        """Empty if the page is not ScanImage's."""
        return cls(_SETTING.findall(f"{page.description}\n{page.software}"))

    def numbers(self, *names: str) -> list[float]:
        """The values of the first of these settings that is there."""
        text = next((self[name] for name in names if name in self), "")
        words = re.findall(r"[^\s,;\[\]{}]+", text.replace("true", "1").replace("false", "0"))
        return [number_or(word) for word in words]

    def number(self, *names: str) -> float:
        """One value, or 0 if it is missing or infinite."""
        return next(iter(self.numbers(*names)), 0.0)


@dataclass(frozen=True)
class _Plan:
    """What was to be saved. All but the channels count frames in the file, after averaging."""

    channels: int
    averaged: int
    frames: int
    slices: int
    flyback: int

    @classmethod
    def of(cls, s: Settings) -> "_Plan":
        channels = len(s.numbers("hChannels.channelSave", "channelsSave")) or s.number("acq.numberOfChannelsSave")
        frames = s.number("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
        averaged = s.number("hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave")
        averaged = max(averaged or frames * s.number("acq.averaging"), 1)
        counts = ("hStackManager.actualNumSlices", "hStackManager.slicesPerAcq", "hStackManager.numSlices")
        slices = max(s.number(*counts, "stackNumSlices", "acq.numberOfZSlices"), 1)
        flyback = 0.0
        if s.numbers("hStackManager.enable") == [0]:  # The rest is left over from an earlier stack.
            slices = 1
        elif in_volume := s.number("hStackManager.numFramesPerVolume"):
            frames = frames if frames and not s.number("hFastZ.enable") else in_volume // slices
            flyback = max(s.number("hStackManager.numFramesPerVolumeWithFlyback") - in_volume, 0)
        elif s.number("hFastZ.enable", "fastZEnable"):
            frames = 1
            if not any(name in s for name in counts[:2]):
                slices = max(slices, len(s.numbers("hStackManager.zs")))
            if s.numbers("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames") != [0]:
                flyback = max(s.number("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames"), 0)
        frames = max(frames // averaged, 1) if slices > 1 or flyback else 1
        return cls(*map(int, (max(channels, 1), averaged, frames, slices, flyback)))

    @property
    def period(self) -> int:
        """Frames from one volume to the next."""
        return self.frames * self.slices + self.flyback


def scanimage_stacks(file: tifffile.TiffFile, stamp: Stamp, settings: Settings) -> list[Stack]:
    """The whole volumes, or else the whole slices. Any other frames are a further series."""
    key, plan = file.pages.first, _Plan.of(settings)
    planes, broken = _planes(file, stamp)
    count, first = len(planes) // plan.channels, _first_frame(key.description) // plan.averaged
    in_volume = plan.frames * plan.slices
    scanned = [n for n in range(count) if (first + n) % plan.period < in_volume]
    volumes = _runs(scanned, [(first + n) % plan.period for n in scanned], in_volume)
    slices = _runs(scanned, [(first + n) % plan.period % plan.frames for n in scanned], plan.frames)
    if volumes:
        taken, sizes = volumes, (len(volumes) // in_volume, plan.slices, plan.frames)
    elif slices:  # They are in the order of their depth only within one volume.
        taken = [n for n in slices if (first + n) // plan.period == (first + slices[0]) // plan.period]
        sizes = 1, len(taken) // plan.frames, plan.frames
    else:
        taken, sizes = scanned, (1, 1, len(scanned))

    def pages(frames: list[int]) -> list[int]:
        return [n * plan.channels + c for n in frames for c in range(plan.channels)]

    def stack(numbers: list[int], sizes: tuple[int, ...], letters: str, **more: Any) -> Stack:
        by_channel = len(numbers) % plan.channels == 0
        sizes = (*sizes, len(numbers) // math.prod(sizes))
        sizes = (*sizes[:-1], sizes[-1] // plan.channels, plan.channels) if by_channel else (*sizes, 1)
        axes = [(c, n) for c, n in zip(letters + "IC", sizes, strict=True) if n > 1]
        shape, named = (*(n for _, n in axes), *key.shape), "".join(c for c, _ in axes) + key.axes
        return Stack([planes[n] for n in numbers], shape, named, **more)

    found = [stack(pages(taken), sizes, "TZI" if sizes[0] > 1 else "IZT")] if taken else []
    if rest := pages(sorted(set(scanned) - set(taken))) + list(range(count * plan.channels, len(planes))):
        found.append(stack(rest, (), "", name="incomplete"))
    notes = [f"It breaks off after {len(planes):,} pages: it was stopped, or is a partial copy."] * broken
    if flyback := pages(sorted(set(range(count)) - set(scanned))):
        notes += [f"Its {len(flyback):,} flyback pages are left out. They are the series 'flyback'."] * bool(found)
        found.append(stack(flyback, (), "", name="flyback", aside=bool(found)))
    found[0].warning = " ".join(notes)
    calibration = _calibration(settings, plan, key, sizes[0] > 1)
    return [replace(one, calibration=calibration, channels=_channels(settings)) for one in found]


def _runs(frames: list[int], places: list[int], length: int) -> list[int]:
    """The frames that make whole runs of this length, given each one's place in its run."""
    start = places.index(0) if 0 in places else len(frames)
    return frames[start : start + (len(frames) - start) // length * length]


def _first_frame(description: str) -> int:
    """How many frames of the acquisition lie in earlier files."""
    found = (re.search(rf"^{name} *= *\[? *(\d+)", description, re.MULTILINE) for name in _FRAME_NUMBERS)
    return max(next((int(one[1]) for one in found if one), 1) - 1, 0)


def _planes(file: tifffile.TiffFile, stamp: Stamp) -> tuple[list[Plane], bool]:
    """The pages that are whole, and whether the file was to have more."""
    key, planes = file.pages.first, [Plane.of(stamp, file.pages.first)]
    file.pages.useframes = True
    if not file.is_bigtiff and stamp.size > _LARGEST_OFFSET and key.is_contiguous:
        starts = [file.pages[n].dataoffsets[0] for n in range(1, 4)]
        if (step := starts[1] - starts[0]) == starts[2] - starts[1] > 0:
            offsets = range(starts[0], stamp.size - key.nbytes + 1, step)
            return planes + [planes[0]._replace(offsets=_moved(key, at)) for at in offsets], False
    with suppress(ValueError, RuntimeError, IndexError):  # At a page that is cut, or blank.
        for n in range(1, len(file.pages)):
            planes.append(Plane.of(stamp, file.pages[n], key))
    file.pages.useframes = False
    return planes, len(planes) < len(file.pages) or is_cut_short(file)


def _moved(key: Any, start: int) -> tuple[int, ...]:
    return tuple(start + offset - key.dataoffsets[0] for offset in key.dataoffsets)


def _calibration(s: Settings, plan: _Plan, key: Any, by_volume: bool) -> Calibration:
    rate = s.number("hRoiManager.scanFrameRate", "scanFrameRate", "acq.frameRate")
    frame = s.number("hRoiManager.scanFramePeriod", "scanFramePeriod") or (rate and 1 / rate)
    step = frame * plan.averaged
    if by_volume and plan.period > 1:  # Between the slices of a slow stack, the motor takes its own time.
        rate = s.number("hRoiManager.scanVolumeRate")
        step = (1 / rate if rate else step * plan.period) * s.number("hFastZ.enable", "fastZEnable")
    depth = s.number("hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize", "stackZStepSize")
    depth = depth or s.number("acq.zStepSize")
    if (steps := np.diff(list(dict.fromkeys(s.numbers("hStackManager.zs"))))).size:
        depth = steps.mean() if np.allclose(steps, steps.mean(), rtol=0.02) else 0.0
    found: Calibration = {"T": (step, "second", 0.0), "Z": (abs(depth), "micrometer", 0.0)}
    # The corners of the field, in turn. With several regions a page is all of them, one under the other.
    if len(corners := s.numbers("hRoiManager.imagingFovUm")) == 8 and not s.number("hRoiManager.mroiEnable"):
        width, height = math.dist(corners[:2], corners[2:4]), math.dist(corners[2:4], corners[4:6])
        found |= {"X": (width / key.imagewidth, "um", 0.0), "Y": (height / key.imagelength, "um", 0.0)}
    return found


def _channels(s: Settings) -> tuple[Channel, ...]:
    names = dict(enumerate(re.findall("'([^']*)'", s.get("hChannels.channelName", "")), 1))
    return tuple(Channel.of(names.get(int(number))) for number in s.numbers("hChannels.channelSave"))
