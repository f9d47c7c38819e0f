"""Decode the sheets of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from mortbench.data.options import ReadOptions
from mortbench.data.reading import limits
from mortbench.data.reading.sheet import NoTableError, Sheet, listing
from mortbench.data.reading.text import split_text
from mortbench.errors import DataError, suggest

_MERGED = re.compile(rb'<mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)"')
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?: s="\d+")?><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def workbook_sheets(name: str, content: bytes, options: ReadOptions, notes: list[str]) -> list[Sheet]:
    """Return the sheets that the options name, or else every visible one that is not empty."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if not any(member.startswith("xl/") for member in archive.namelist()):
                raise NoTableError(f"{name} is not an Excel workbook. Save it as .xlsx or CSV, or name a zip .zip.")
            limits.check_expansion(name, len(content), sum(entry.file_size for entry in archive.infolist()))
        with warnings.catch_warnings():
            # openpyxl warns about charts and styles, which play no part here.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            sheets = [_sheet(name, tab, options, notes) for tab in _chosen(name, book.worksheets, options, notes)]
    except DataError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise DataError(f"{name} is a damaged or cut-off workbook: {error}.") from None
    return [sheet for sheet in sheets if sheet.filled.any() or options.sheets]


def _chosen(name: str, tabs: list[Any], options: ReadOptions, notes: list[str]) -> list[Any]:
    if not options.sheets:
        notes += [f"{name}: hidden sheet {tab.title!r} is not read." for tab in tabs if tab.sheet_state != "visible"]
        return [tab for tab in tabs if tab.sheet_state == "visible"]
    by_name = {tab.title.strip().casefold(): tab for tab in tabs}
    for wanted in options.sheets:
        if wanted.strip().casefold() not in by_name:
            raise DataError(f"{name} has no sheet {wanted!r}. {suggest(wanted, [tab.title for tab in tabs])}")
    return [by_name[wanted] for wanted in dict.fromkeys(sheet.strip().casefold() for sheet in options.sheets)]


def _sheet(name: str, tab: Any, options: ReadOptions, notes: list[str]) -> Sheet:
    # The stated size of a sheet is often wrong, and would cut the table short.
    tab.reset_dimensions()
    typed = bytearray()

    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, row in enumerate(tab.iter_rows(values_only=True), 1):
            limits.check(name, number, limits.ROWS, "rows")
            if row := row[: limits.COLUMNS + 1]:
                typed.extend(type(value) in (int, float) for value in row)
                yield number, ["" if value is None else str(value) for value in row]

    sheet = Sheet.from_rows(name, rows(), tab=tab.title)
    sheet.typed = np.frombuffer(typed + b"\0", bool)
    _scan_source(sheet, tab, notes)
    if sheet.filled.max(initial=0) == 1:
        # Text that was pasted whole lands in the first column.
        lines = [""] * int(sheet.numbers[-1])
        for index in np.flatnonzero(sheet.filled).tolist():
            lines[sheet.numbers[index] - 1] = sheet.row(index)[0].replace("\n", " ")
        try:
            sheet = split_text(name, "\n".join(lines) + "\n", options)
        except DataError:
            return sheet
        sheet.tab = tab.title
    return sheet


def _scan_source(sheet: Sheet, tab: Any, notes: list[str]) -> None:
    """Find merged cells and formulas without a result, which openpyxl's streaming mode reports as empty cells."""
    from openpyxl.utils import column_index_from_string

    with tab._get_source() as source:
        xml = source.read()
    sheet.merged = [
        (column_index_from_string(column.decode()) - 1, int(first), int(last))
        for column, first, last in _MERGED.findall(xml)
    ]
    if cells := [cell.decode() for cell in _UNCALCULATED.findall(xml)]:
        notes.append(
            f"{sheet.name}: the formulas in {listing(cells, 5)} have no saved result, so those cells are missing. "
            "Open and save the workbook to calculate them."
        )
