"""The rows, numbers and state names of a CSV file, which edge lists and square tables share."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..text import UNREADABLE

MOST_TITLE_ROWS = 20
_DELIMITERS = ";\t,| "
_STARTS_AS_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d+[.,]?\d*|[.,]\d+)([eE][-+\N{MINUS SIGN}]?\d+)?\s*%?")
# A comma that cannot separate thousands.
_DECIMAL_COMMA = re.compile(r"^[-+\N{MINUS SIGN}]?0,|,(\d{1,2}|\d{4,})(\D|$)|,\d+[eE]")


class Row(NamedTuple):
    """A row of a file, with the number of its line."""

    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """A file as one delimiter splits it, without remarks. Rows of empty cells are kept."""

    file: str
    delimiter: str
    rows: list[Row]
    open_quote_line: int | None

    def where(self, row: Row) -> str:
        return f"{self.file}, line {row.line}"

    def filled_rows(self) -> list[Row]:
        return [row for row in self.rows if any(row.cells)]

    def check_quotes(self) -> None:
        if self.open_quote_line is not None:
            raise ValueError(f"{self.file}, line {self.open_quote_line} opens a quote that never ends. Close it.")


def split_sheets(path: Path, text: str) -> list[Sheet]:
    """The file under each delimiter that occurs in it, the least ambiguous first."""
    return [_split(path, text, delimiter) for delimiter in _DELIMITERS if delimiter in text]


def _split(path: Path, text: str, delimiter: str) -> Sheet:
    # The added empty line comes out as an empty row, unless an open quote swallows it.
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=delimiter, skipinitialspace=True)
    rows = []
    line, open_quote_line = 1, None
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            is_empty_line = len(cells) <= 1 and not any(cells)
            if not is_empty_line and not _is_remark(cells):
                rows.append(Row(line, cells))
            open_quote_line = line if raw else None
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path.name}, line {line} is not CSV: {error}. Look for a quote left open.") from None
    return Sheet(path.name, delimiter, rows, open_quote_line)


def _is_remark(cells: list[str]) -> bool:
    """A state may be named #1, so a row that ends like a jump is one."""
    is_savetxt_header = cells[:3] == ["# 0", "1", "2"]
    if is_savetxt_header:
        return True
    return cells[0].startswith(("#", "sep=")) and not any(starts_as_number(cell) for cell in cells[2:])


def starts_as_number(cell: str) -> bool:
    """Whether the cell seems meant as a number, though it may be a faulty one."""
    return _STARTS_AS_NUMBER.match(cell) is not None


def is_number(cell: str) -> bool:
    """Whether the cell is a number or a percentage, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_integer(cell: str) -> bool:
    """Whether the cell could be the number of a state."""
    return is_number(cell) and "%" not in cell and to_number(cell, "", "," in cell).is_integer()


def has_decimal_commas(cells: Iterable[str]) -> bool:
    """Whether any cell shows that the file's decimal mark is a comma."""
    return any("," in cell and _DECIMAL_COMMA.search(cell) for cell in cells)


def to_number(cell: str, where: str, decimal_commas: bool) -> float:
    """The cell's value. Raises `ValueError` if it has none, or two."""
    if starts_as_number(cell) and ("." if decimal_commas else ",") in cell:
        raise ValueError(f"{where}: '{cell}' can be read in two ways. Use one decimal mark, and none for thousands.")
    if not is_number(cell):
        raise ValueError(f"{where}: '{cell}' is not a number. Write it like 0.25 or 1e-4.")
    value = float(cell.replace("\N{MINUS SIGN}", "-").replace(",", ".").removesuffix("%"))
    return value / 100.0 if cell.endswith("%") else value


def check_legible(name: str, where: str) -> None:
    """Refuse a name that lost letters when the file was decoded."""
    if UNREADABLE in name:
        raise ValueError(f"{where} has a state name in a legacy code page. Save the file as CSV UTF-8.")


def sorted_names(file: str, names: Iterable[str]) -> list[str]:
    """The distinct names, with s2 before s10. Refuses two that seem to be spellings of one."""
    ordered = sorted(set(names), key=_natural)
    spellings: dict[str, str] = {}
    for name in ordered:
        other = spellings.setdefault(_plain(name), name)
        if other != name:
            raise ValueError(f"{file} has states '{other}' and '{name}'. Spell them alike, or further apart.")
    return ordered


def _plain(name: str) -> str:
    """The name without what is easily typed by accident: case, width, spacing, a full stop, the .0 of 1.0."""
    plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    plain = re.sub(r"^(\d+)[.,]0+$", r"\1", plain)
    return re.sub(r"(?<=\w)\.$", "", plain)


def _natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)] + [name]
