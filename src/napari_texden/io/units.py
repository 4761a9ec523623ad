"""Units of length and time. The usual ones are recognised here, so that most files never wait for pint."""

import re
from functools import cache
from typing import Any

_LENGTHS = {
    "angstrom": "Å",
    "nanometer": "nm",
    "micrometer": "µm",
    "millimeter": "mm",
    "centimeter": "cm",
    "meter": "m",
}
_TIMES = {"millisecond": "ms", "second": "s", "minute": "min", "hour": "h"}
_USUAL = _LENGTHS | _TIMES
_SPELLINGS = {spelling: name for name, symbol in _USUAL.items() for spelling in (name, symbol, symbol.casefold())} | {
    "um": "micrometer", "micron": "micrometer", "A": "angstrom", "a": "angstrom", "ångström": "angstrom",
    "sec": "second", "msec": "millisecond", "hr": "hour",
}  # fmt: skip
_OME_SYMBOLS = {"li": "line", "pt": "point", "ua": "astronomical_unit", "fm": "femtometer", "as": "attosecond"}
"""Those that pint reads as something else."""
_NO_UNIT = ("", "pixel", "pixels", "px", "dimensionless", "reference frame", "au", "a.u.")
_LONGEST_SYMBOL = 3
"""Letters. In a symbol the case matters: Mm is not mm."""


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("line = inch / 12")
    return registry


def unit_name(unit: Any) -> str | None:
    """A length's or a time's name as OME-Zarr spells it. Pixels are no unit, and any other text stays."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(unit or "")).strip()
    folded = text.casefold().replace("metre", "meter")
    if folded in _NO_UNIT:
        return None
    word = folded.removesuffix("s") if len(text) > _LONGEST_SYMBOL else text
    if name := _SPELLINGS.get(word) or _OME_SYMBOLS.get(word):
        return name
    if known := next(filter(kind_of, (text, word)), None):
        return str(_registry().get_name(known))
    return _SPELLINGS.get(folded, text)


@cache
def kind_of(unit: str | None) -> str | None:
    """What a unit measures: "space", "time" or None."""
    if unit is None or not unit.isidentifier():  # pint would evaluate an expression.
        return None
    if unit in _USUAL:
        return "space" if unit in _LENGTHS else "time"
    if unit.startswith("_") or unit not in _registry():
        return None
    return {"[length]": "space", "[time]": "time"}.get(str(_registry().Quantity(1, unit).dimensionality))


def convert(value: float, unit: str | None, target: str | None) -> float:
    """A value in another unit. If the two are not of one kind, the number stays."""
    if not value or unit == target or not kind_of(unit) or kind_of(unit) != kind_of(target):
        return value
    return float(f"{_registry().convert(value, unit, target):.15g}")


def symbol_of(unit: str) -> str:
    """A unit's short form."""
    return _USUAL.get(unit) or (_registry().get_symbol(unit) if kind_of(unit) else unit)
