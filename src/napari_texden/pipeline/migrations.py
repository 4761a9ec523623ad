"""Recipes of earlier formats, rewritten in the current one. Each replays as it was planned."""

from typing import Any

FORMAT_VERSION = 4


def migrated(data: Any) -> Any:
    """A recipe's values in the current format. Formats 2 and 3 only added keys, whose defaults mostly suit."""
    if not isinstance(data, dict):
        return data
    version = data.get("format_version")
    if version == 1:  # It left defects in.
        data = {"defects": False, **data}
    if data.get("method") == "auto" and isinstance(parameters := data.get("parameters", {}), dict):
        # A recipe that names no weights was planned without the network.
        data = {**data, "parameters": {**parameters, "learned": parameters.get("learned", bool(data.get("weights")))}}
    if version in (1, 2, 3) or (version is None and "steps" not in data):
        data = _with_steps(dict(data))
    return data


def _with_steps(data: dict[str, Any]) -> dict[str, Any]:
    """Format 4 lists the steps, each with the numbers that were top-level keys before."""
    unbinned = data.pop("unbinned", ())
    stripes = data.pop("stripes_found", ())
    lag = data.pop("lag", 1)
    steps = [
        (data.get("halves"), {"step": "halves"}),
        (data.get("halves") or data.get("needs_twin"), {"step": "twins"}),
        (data.get("bin", 1) != 1, {"step": "bin", "unbinned": unbinned}),
        (stripes, {"step": "stripes", "stripes_found": stripes}),
        (data.get("temporal"), {"step": "frames", "lag": lag}),
    ]
    return {"steps": [step for used, step in steps if used], **data, "format_version": FORMAT_VERSION}
