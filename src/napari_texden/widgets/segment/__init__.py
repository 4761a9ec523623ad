"""The Segment widget."""

from .widget import Segment

__all__ = ["Segment"]
