"""CSV files and workbooks as columns of text, found by the names in their header."""

import contextlib
import csv
import datetime
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from python_calamine import CalamineError, CalamineWorkbook

from spacecraft.arrays import Integers
from spacecraft.errors import ReadError
from spacecraft.text import decode

HEADER_WITHIN = 100
"""The header is looked for in this many first lines, so titles and comments may stand above it."""

_ZIP = b"PK\x03\x04"


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns of one file or sheet, as trimmed text."""

    place: str
    """With a row's number after it, where that row is, such as "tam.csv, line"."""
    numbers: Integers
    columns: dict[str, pa.Array]
    malformed: tuple[int, ...] = ()
    """Lines left out because they have more or fewer fields than the header."""
    decimal_comma: bool = False
    """Whether a comma in a number can be its decimal mark."""
    from_workbook: bool = False


class Source(Protocol):
    def tables(self, wanted: Sequence[str]) -> list[Table]:
        """Every table that has all the wanted columns."""

    def nearest_header(self, wanted: Sequence[str]) -> list[str]:
        """The header that has most of them."""


def open_source(content: bytes, name: str) -> Source:
    if not content.strip():
        raise ReadError(f"{name}: the file is empty. Deliver it again.")
    return _Workbook(content, name) if content.startswith(_ZIP) else _Delimited(decode(content, name), name)


def positions(header: Sequence[str], wanted: str) -> list[int]:
    """Where a column stands: by its exact name if possible, else ignoring letter case and spaces."""
    exact = [at for at, name in enumerate(header) if name.strip() == wanted]
    return exact or [at for at, name in enumerate(header) if _folded(name) == _folded(wanted)]


def _folded(name: str) -> str:
    return "".join(name.split()).casefold().lstrip("#")


def _matches(header: Sequence[str], wanted: Iterable[str]) -> int:
    return sum(bool(positions(header, name)) for name in wanted)


def _locate(header: Sequence[str], wanted: Sequence[str], place: str) -> dict[str, int]:
    found = {name: positions(header, name) for name in wanted}
    for name, places in found.items():
        if len(places) > 1:
            raise ReadError(f'{place}: {len(places)} columns are named "{name}". Give each its own name.')
    if len({places[0] for places in found.values()}) < len(found):
        raise ReadError(f"{place}: two of {', '.join(wanted)} match one column. Check their letter case.")
    return {name: places[0] for name, places in found.items()}


class _Delimited:
    def __init__(self, text: str, name: str) -> None:
        self._name, self._lines = name, text.split("\n", HEADER_WITHIN)

    def _header(self, wanted: Sequence[str]) -> tuple[int, str, list[str]]:
        candidates = [
            (index, delimiter, next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), []))
            for index, line in enumerate(self._lines[:HEADER_WITHIN])
            for delimiter in ",;\t"
        ]
        return max(candidates, key=lambda found: (_matches(found[2], wanted), len(found[2]) > 1))

    def nearest_header(self, wanted: Sequence[str]) -> list[str]:
        return self._header(wanted)[2]

    def tables(self, wanted: Sequence[str]) -> list[Table]:
        index, delimiter, header = self._header(wanted)
        if _matches(header, wanted) < len(wanted):
            return []
        found = _locate(header, wanted, f"{self._name}, line {index + 1}")
        lines = "\n".join(self._lines[index + 1 :])
        parsed, skipped = self._parse(lines.rstrip("\n"), delimiter, len(header), list(found.values()))
        if len(header) - 1 in found.values() and _cut_short(lines, delimiter):
            skipped.setdefault(parsed.num_rows + len(skipped) - 1, "cut short")
            parsed = parsed.slice(0, lines.count("\n") + 1 - len(skipped))
        numbers = np.setdiff1d(np.arange(parsed.num_rows + len(skipped)), list(skipped)).astype(np.int64) + index + 2
        columns = {name: pc.utf8_trim(parsed[str(at)].combine_chunks(), ' \t\xa0"') for name, at in found.items()}
        malformed = tuple(row + index + 2 for row, line in skipped.items() if line.strip(" \t,;")[:1] not in ("", "#"))
        table = Table(f"{self._name}, line", numbers, columns, malformed, decimal_comma=delimiter != ",")
        return [_with_one_header(table, header, found)]

    def _parse(self, body: str, delimiter: str, width: int, wanted: list[int]) -> tuple[pa.Table, dict[int, str]]:
        """A row for each line; and the lines with another number of fields, by index."""
        first_line = body[:100_000].partition("\n")[0]
        width += first_line.endswith(delimiter) and first_line.count(delimiter) == width
        keys, skipped = [str(at) for at in range(width)], {}

        def skip(row: pyarrow.csv.InvalidRow) -> str:
            skipped[row.number - 2] = row.text
            return "skip"

        content = "\n".join(filter(None, (delimiter.join(keys), body))).encode() + b"\n"
        as_text = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(keys, pa.string()), include_columns=[keys[at] for at in wanted]
        )
        # A stray quotation mark swallows the lines after it; then the marks are taken as plain text.
        for quote in ('"', False):
            skipped.clear()
            layout = pyarrow.csv.ParseOptions(
                delimiter=delimiter, quote_char=quote, ignore_empty_lines=False, invalid_row_handler=skip
            )
            with contextlib.suppress(pa.ArrowException):
                parsed = pyarrow.csv.read_csv(
                    io.BytesIO(content), pyarrow.csv.ReadOptions(use_threads=False), layout, as_text
                )
                if parsed.num_rows + len(skipped) == content.count(b"\n") - 1:
                    return parsed, skipped
        raise ReadError(f"{self._name}: this is not valid CSV, or has a line of over a megabyte. Export it again.")


def _cut_short(lines: str, delimiter: str) -> bool:
    """Whether the text stops inside its last field: with no line end, and with fewer digits than any before."""
    *earlier, last = (len(line.rpartition(delimiter)[2].strip(" +-")) for line in lines.rsplit("\n", 100)[1:] or [""])
    return not lines.endswith("\n") and len(earlier) >= 10 and last < min(earlier)


def _with_one_header(table: Table, header: Sequence[str], found: dict[str, int]) -> Table:
    """Refuse a header further down that puts the columns in another order, as in two files joined."""
    for name, at in found.items():
        others = [other.strip() for other in header if other.strip() not in ("", header[at].strip())]
        moved = np.flatnonzero(
            pc.is_in(table.columns[name], pa.array([o for o in others if not o[0].isdigit()], pa.string()))
        )
        if len(moved):
            raise ReadError(
                f"{table.place} {table.numbers[moved[0]]}: a second header puts the columns in another order. "
                "Split the file there."
            )
    return table


class _Workbook:
    def __init__(self, content: bytes, name: str) -> None:
        self._name = name
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            self._sheets = {
                title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in book.sheet_names
            }
        except CalamineError as error:
            raise ReadError(f"{name}: this is not a whole xlsx workbook ({error}). Deliver it again.") from error

    def _headers(self, wanted: Sequence[str]) -> dict[str, tuple[int, list[str]]]:
        return {
            title: max(
                enumerate([_cell_text(cell) for cell in row] for row in rows[:HEADER_WITHIN]),
                key=lambda found: (_matches(found[1], wanted), any(found[1])),
            )
            for title, rows in self._sheets.items()
            if rows
        }

    def nearest_header(self, wanted: Sequence[str]) -> list[str]:
        headers = [header for _, header in self._headers(wanted).values()]
        return max(headers, key=lambda header: _matches(header, wanted), default=[])

    def tables(self, wanted: Sequence[str]) -> list[Table]:
        tables = []
        for title, (index, header) in self._headers(wanted).items():
            if _matches(header, wanted) == len(wanted):
                place, rows = f'{self._name}, sheet "{title}", row', self._sheets[title][index + 1 :]
                found = _locate(header, wanted, f"{place} {index + 1}")
                columns = {
                    name: pa.array([_cell_text(row[at]) for row in rows], pa.string()) for name, at in found.items()
                }
                table = Table(place, np.arange(len(rows)) + index + 2, columns, from_workbook=True)
                tables.append(_with_one_header(table, header, found))
        return tables


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return str(cell).strip()
