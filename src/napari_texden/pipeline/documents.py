"""Validated models as JSON files, with errors that a user can act on. Recipes and tunings are such files."""

import json
import os
import re
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

_Model = TypeVar("_Model", bound=BaseModel)
_NUMBERS = re.compile(r"\[[-+.,e\d\s]+\]")


def explain(error: ValidationError, noun: str = "key") -> str:
    """A validation error in one line that names each field at fault."""
    parts = []
    for problem in error.errors():
        name = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            parts.append(f"unknown {noun} {name!r}")
        elif problem["type"] == "missing":
            parts.append(f"the {noun} {name!r} is missing")
        elif problem["type"] == "value_error":
            text = str(problem["ctx"]["error"]).rstrip(".")
            parts.append(text if name in text else f"{name}: {text}")
        else:
            parts.append(f"{name} = {problem['input']!r:.60}: {problem['msg'][0].lower()}{problem['msg'][1:]}")
    return "; ".join(parts)


def validated(model: type[_Model], values: dict[str, Any]) -> _Model:
    """A model made of these values, or a one-line ``ValueError``."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise ValueError(f"{explain(error)}.") from None


def changed(model: _Model, **values: Any) -> _Model:
    """A validated copy of a model, with other values for some of its fields."""
    return validated(type(model), dict(model) | values)


def json_of(model: BaseModel) -> str:
    """JSON text, with each list of numbers on one line."""
    return _NUMBERS.sub(lambda row: json.dumps(json.loads(row[0])), model.model_dump_json(indent=2)) + "\n"


def read_versioned(model: type[_Model], text: str | bytes, noun: str, newest: int) -> _Model:
    """A model from JSON text that has a ``format_version``. Errors call it ``noun``."""
    try:
        data = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"The {noun} is not valid JSON: {error}.") from None
    if not isinstance(data, dict) or "format_version" not in data:
        raise ValueError(f"This is not a texden {noun}: it has no format_version.")
    version = data["format_version"]
    if ("recipe" in data) != ("recipe" in model.model_fields) and data.keys() & {"plans", "options"}:
        raise ValueError(f"This is not a {noun}. A recipe goes to 'denoise --recipe', a tuning to 'segment --tuned'.")
    if isinstance(version, int | float) and version > newest:
        raise ValueError(
            f"The {noun} has format version {version}, but this napari-texden reads only up to version "
            f"{newest}. Upgrade napari-texden."
        )
    try:
        return validated(model, data)
    except (ValueError, TypeError) as error:
        raise ValueError(f"The {noun} is not valid: {error}") from None


def save_whole(path: str | os.PathLike[str], text: str, noun: str) -> None:
    """Write text. An interrupted write leaves an existing file as it was."""
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"Cannot save the {noun}: {error.strerror}", str(target)) from None
    finally:
        partial.unlink(missing_ok=True)
