"""The flags of a run's options, made from the request's model."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from pydantic.fields import FieldInfo
from typer import Option

from ..pipeline.options import Options
from .options import name_or_number

_FIELDS = {name: field for name, field in Options.model_fields.items() if field.description}
_SHORT = {"method": ["-m"]}
_PLAIN = (bool, int, float)


def with_flags(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command a flag for each option, after its inputs and its output. It gets them as keyword arguments."""

    @functools.wraps(command)
    def flagged(**values: Any) -> int:
        texts = {name: values[name] for name in _FIELDS if isinstance(values[name], str)}
        return command(**values | {name: _value_of(text) for name, text in texts.items()})

    inputs, output, *rest, _ = inspect.signature(command).parameters.values()
    own = {parameter.name for parameter in rest}  # A command may declare an option in its own way.
    parameters = [inputs, output, *(_flag(name, field) for name, field in _FIELDS.items() if name not in own), *rest]
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(flagged)["__signature__"] = inspect.Signature(parameters)
    return flagged


def _flag(name: str, field: FieldInfo) -> inspect.Parameter:
    flag = name.replace("_", "-")
    shown: Any = field.json_schema_extra
    declared = f"--{flag}/--no-{flag}" if field.default is True else f"--{flag}"
    option = Option(declared, *_SHORT.get(name, ()), help=field.description, metavar=shown.get("metavar"))
    kind: Any = field.annotation if field.annotation in _PLAIN else str | None
    return inspect.Parameter(
        name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=field.default, annotation=Annotated[kind, option]
    )


def _value_of(text: str) -> Any:
    """A name, a number, or several of them with commas between."""
    values = tuple(name_or_number(part.strip()) for part in text.split(","))
    return values if len(values) > 1 else values[0]
