"""What a user may set."""

from typing import Any, Literal

from pydantic import Field, field_validator

from ..base import Parameters


class AutoParameters(Parameters):
    quality: Literal["balanced", "fast", "finest"] = Field(
        "balanced",
        description="fast is one pass of the network, with next to no planning. finest runs the network on four "
        "rotations and searches further and more densely, which takes several times as long.",
    )
    learned: bool = Field(True, description="Give the small network a share. Without it, only the papers' ideas serve.")
    significance: bool = Field(
        False, description="Add a map of how far the result's local contrast stands above what noise could make."
    )

    @field_validator("quality", mode="before")
    @classmethod
    def _other_name(cls, quality: Any) -> Any:
        """Programs and recipes may call the middle one ``best``."""
        return "balanced" if isinstance(quality, str) and quality == "best" else quality
