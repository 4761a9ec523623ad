"""How the pixels of a result lie on those of the image that it was made from."""

from typing import NamedTuple

from .layout import frame_axis


class Geometry(NamedTuple):
    """By default, a result has the pixels of its image."""

    factor: int = 1
    binned: str = ""
    """The letters of the axes along which ``factor`` pixels become one."""
    summed: bool = False
    """Whether a movie's frames are summed, so that their axis is gone and the intensities are larger."""
    paired: bool = False
    """Whether two exposures are averaged."""

    @property
    def resampled(self) -> bool:
        """Whether the result has another shape than the image."""
        return self.summed or self.factor > 1

    def factors(self, axes: str) -> tuple[int, ...]:
        """How many pixels become one along each of the image's axes."""
        return tuple(self.factor if letter in self.binned else 1 for letter in axes)

    def summed_axis(self, axes: str) -> int | None:
        """The axis of the image that the result lacks."""
        return frame_axis(axes) if self.summed else None

    def axes_after(self, axes: str) -> str:
        """The axes of the result."""
        gone = self.summed_axis(axes)
        return "".join(letter for axis, letter in enumerate(axes) if axis != gone)
