"""``texden methods``."""

import json


def methods() -> int:
    """List the methods with their parameters and maps."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from ..methods import METHODS

    console = Console(highlight=False)
    for name, method in METHODS.items():
        console.print(Text.assemble((name, "bold"), f": {method.summary}{' (2D and 3D)' * method.volumetric}"))
        table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
        for key, field in method.parameters.model_fields.items():
            table.add_row(f"{key}={json.dumps(field.default)}", Text(field.description or ""))
        for key, meaning in method.maps.items():
            table.add_row(f"map {key}", Text(meaning))
        console.print(table, "")
    return 0
