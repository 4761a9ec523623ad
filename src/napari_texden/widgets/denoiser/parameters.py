"""Controls for a method's parameters, derived from its model."""

import typing
from collections.abc import Callable, Mapping
from typing import Any, Literal

from magicgui.widgets import CheckBox, LineEdit
from pydantic.fields import FieldInfo

from ...methods.base import Parameters
from ..shared.controls import choice, number_or_none


def _control(name: str, field: FieldInfo) -> Any:
    label, tooltip = name.replace("_", " "), field.description or ""
    kinds = typing.get_args(field.annotation)
    if field.annotation is bool:
        return CheckBox(text=label, tooltip=tooltip)
    if typing.get_origin(field.annotation) is Literal:
        return choice(label, [(str(value), value) for value in kinds], tooltip)
    if bool in kinds:
        return choice(label, [("automatic", None), ("yes", True), ("no", False)], tooltip)
    # Values run from 1e-9 to 1e12, which no spin box handles well.
    box = LineEdit(label=label, tooltip=tooltip)
    box.native.setPlaceholderText("automatic" if type(None) in kinds else "")
    return box


class ParameterControls:
    """One control for each field."""

    def __init__(self, model: type[Parameters], on_change: Callable[[], None]) -> None:
        self._defaults = model().model_dump()
        self.controls = {name: _control(name, field) for name, field in model.model_fields.items()}
        self.show({})
        for control in self.controls.values():
            control.changed.connect(lambda _: on_change())

    def show(self, values: Mapping[str, Any]) -> None:
        """Set the controls to these values, and the rest to their defaults."""
        for name, value in {**self._defaults, **values}.items():
            control = self.controls[name]
            if isinstance(control, LineEdit):
                value = "" if value is None else f"{value:.12g}"
            control.value = value

    def values(self) -> dict[str, Any]:
        """What the controls hold. The method's model checks the ranges."""
        return {
            name: number_or_none(control.value, name) if isinstance(control, LineEdit) else control.value
            for name, control in self.controls.items()
        }
