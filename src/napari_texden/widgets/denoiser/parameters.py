"""Controls for a method's parameters and the request's options, derived from their models."""

import typing
from collections.abc import Callable, Mapping
from typing import Any, Literal

from magicgui.widgets import CheckBox, FloatSpinBox, SpinBox
from pydantic.fields import FieldInfo

from ...methods.base import Parameters
from ..shared.controls import NumberBox, choice


def _control(name: str, field: FieldInfo) -> Any:
    label, tooltip = field.title or name.replace("_", " "), field.description or ""
    kinds = typing.get_args(field.annotation)
    if field.annotation is bool:
        return CheckBox(text=label, tooltip=tooltip)
    if typing.get_origin(field.annotation) is Literal:
        return choice(label, [(str(value), value) for value in kinds], tooltip)
    if bool in kinds:
        return choice(label, [("automatic", None), ("yes", True), ("no", False)], tooltip)
    return NumberBox(name, "automatic" * (type(None) in kinds), label=label, tooltip=tooltip)


def option_control(name: str, field: FieldInfo) -> Any:
    """The standard control for one of the request's options, showing its default."""
    shown: Any = field.json_schema_extra
    if field.annotation in (int, float):  # The default is the least value, and turns the option off.
        box = SpinBox if field.annotation is int else FloatSpinBox
        limits = {"min": field.default, "max": shown["most"], "step": 1}
        return box(label=field.title, value=field.default, tooltip=field.description, **limits)
    control = _control(name, field)
    control.value = field.default
    return control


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
            if isinstance(control := self.controls[name], NumberBox):
                control.set_number(value)
            else:
                control.value = value

    def values(self) -> dict[str, Any]:
        """What the controls hold. The method's model checks the ranges."""
        return {name: box.number() if isinstance(box, NumberBox) else box.value for name, box in self.controls.items()}
