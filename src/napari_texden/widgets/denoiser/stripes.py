"""The control for ``stripes``."""

from typing import Any

from magicgui.widgets import Container, LineEdit

from ..shared.controls import choice

_KINDS = [("keep", "off"), ("straight", "auto"), ("rings", "rings")]
_HINTS = {"off": "", "auto": "or angle", "rings": "or row, col"}


class StripesControl(Container):
    """Which stripes to remove, and beside that their angle or centre if the user knows it."""

    def __init__(self) -> None:
        self.kind = choice("Stripes", _KINDS, "Remove curtains, shadows and scars, which are straight, or rings.")
        self.course = LineEdit(
            tooltip="Empty to find it. An angle in degrees, where 0 is along the rows and 90 along the columns; "
            "or the row and the column of the rings' centre, in pixels."
        )
        super().__init__(widgets=[self.kind, self.course], layout="horizontal", labels=False, label="Stripes")
        self.margins, self.course.max_width, self.course.enabled = (0, 0, 0, 0), 70, False
        self.kind.changed.connect(self._on_kind, priority=1)

    def _on_kind(self, kind: str) -> None:
        with self.course.changed.blocked():
            self.course.value, self.course.enabled = "", kind != "off"
        self.course.native.setPlaceholderText(_HINTS[kind])

    @property
    def value(self) -> Any:
        """What cannot be read is handed on as text, and refused when the options are made."""
        text = self.course.value.strip()
        try:
            if self.kind.value == "rings" and text:
                row, column = map(float, text.replace(",", " ").split())
                return row, column
            return float(text.replace(",", ".")) if text else self.kind.value
        except ValueError:
            return text.lower()

    @value.setter
    def value(self, value: Any) -> None:
        if value in _HINTS:
            self.kind.value, self.course.value = value, ""
        elif isinstance(value, tuple):
            self.kind.value, self.course.value = "rings", "{:.10g}, {:.10g}".format(*value)
        else:
            self.kind.value, self.course.value = "auto", value if isinstance(value, str) else f"{value:.10g}"
