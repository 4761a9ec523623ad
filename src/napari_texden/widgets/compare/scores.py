"""The table of a comparison's scores."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from ...analysis.comparison import Comparison

_HEADINGS = {
    "method": ("Method", ""),
    "seconds": ("Time (s)", "With planning, and without compiling."),
    "psnr": ("PSNR", "Decibels, against the reference."),
    "snr": ("SNR", "Decibels: the reference's variance over the error's."),
    "isnr": ("ISNR", "Decibels gained on the noisy image."),
    "mssim": ("MSSIM", "Mean structural similarity; 1 is best."),
    "edge_psnr": ("Edge\nPSNR", "PSNR of the edge maps."),
    "best_dice": ("Best\nDice", "Against the truth, at the threshold that suits this result best."),
    "best_threshold": ("Best\nthreshold", "In the image's units."),
    "f1": ("F1", "Of the objects at the best threshold, with no clean-up. They match at an IoU over 0.5."),
    "dice": ("Otsu\nDice", "At Otsu's threshold, which favours a blur."),
    "raw_dice": ("Raw\nDice", "The same without denoising."),
    "measured_error": ("Measured\nerror", "Root mean square, against the twin and less its noise. Lower is better."),
    "estimated_error": ("Estimated\nerror", "Root mean square, in the image's units. Lower is better."),
    "residual_size": ("Residual\nsize", "Over the expected noise. Above 1, more than noise was removed."),
    "residual_structure": ("Residual\nstructure", "Correlation between nearby pixels. Pure noise has 0."),
    "rescaled": ("Rescaled", "The gain and the offset that were fitted to bring it to the noisy image's scale."),
}
_LOW_IS_BEST = {"psnr": False, "best_dice": False, "measured_error": True, "estimated_error": True}
"""The scores to rank by, from the most telling."""


def best_first(comparison: Comparison) -> Comparison:
    """The comparison with its table and results in the order of merit."""
    columns = [column for column in _LOW_IS_BEST if column in comparison.table]
    table = comparison.table.sort_values(columns, ascending=[_LOW_IS_BEST[c] for c in columns], ignore_index=True)
    results = {name: comparison.results[name] for name in table["method"] if name in comparison.results}
    return replace(comparison, table=table, results=results)


def _cell(value: str | float) -> QTableWidgetItem:
    """Given a number and not its text, Qt sorts by the value."""
    cell = QTableWidgetItem()
    if isinstance(value, str) or not math.isnan(value):
        cell.setData(Qt.ItemDataRole.DisplayRole, value if isinstance(value, str) else float(f"{value:.4g}"))
    return cell


def score_table(scores: pd.DataFrame, on_select: Callable[[str | None], None]) -> QTableWidget:
    """The scores, sortable by any column. Cells are plain text."""
    columns = [column for column in scores.columns if column in _HEADINGS]
    table: Any = QTableWidget(len(scores), len(columns))
    for n, column in enumerate(columns):
        heading = QTableWidgetItem(_HEADINGS[column][0])
        heading.setToolTip(_HEADINGS[column][1])
        table.setHorizontalHeaderItem(n, heading)
        for line, value in enumerate(scores[column]):
            table.setItem(line, n, _cell(value))
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    table.verticalHeader().hide()
    table.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    table.verticalHeader().setDefaultSectionSize(20)
    table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
    table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
    table.setSortingEnabled(True)
    table.setMaximumHeight(min(50 + 22 * len(scores), 190))
    table.itemSelectionChanged.connect(
        lambda: on_select(next((item.text() for item in table.selectedItems() if item.column() == 0), None))
    )
    return table
