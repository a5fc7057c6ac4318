"""Reading a CSV file that lists one jump a row: from, to, and a rate or probability."""

import re
from typing import NamedTuple

from scipy import sparse

from .spreadsheet_cells import (
    MOST_TITLE_ROWS,
    Row,
    Sheet,
    check_legible,
    has_decimal_commas,
    sorted_names,
    starts_as_number,
    to_number,
)
from .transitions import Transitions

EDGE_WIDTH = 3
_HEADINGS = (("from", "source"), ("to", "target", "destination"), ("rate", "probability", "prob"))


class EdgeList(NamedTuple):
    """Where a sheet keeps its jumps."""

    sheet: Sheet
    rows: list[Row]
    columns: list[int]
    width: int
    entries: str | None


class _Edge(NamedTuple):
    source: str
    destination: str
    rate: str
    where: str


def find_headed_list(sheets: list[Sheet]) -> EdgeList | None:
    """The rows under a header that names the three columns."""
    for sheet in sheets:
        rows = sheet.filled_rows()
        for position, header in enumerate(rows[:MOST_TITLE_ROWS]):
            words = [re.split(r"[^a-z]+", cell.lower())[0] for cell in header.cells]
            columns = [next((words.index(name) for name in names if name in words), -1) for names in _HEADINGS]
            if min(columns) < 0:
                continue
            body = [row for row in rows[position + 1 :] if row.cells != header.cells]
            value_column = columns[-1]
            if sheet.delimiter == " " and body and not _has_number(body, value_column):
                # A title, such as "Rate from row to column".
                continue
            _check_value_heading(sheet, header, body, value_column)
            width = max(column for column, cell in enumerate(header.cells) if cell) + 1
            entries = "rates" if words[value_column] == "rate" else "probabilities"
            return EdgeList(sheet, body, columns, width, entries)
    return None


def _has_number(rows: list[Row], column: int) -> bool:
    return any(column < len(row.cells) and starts_as_number(row.cells[column]) for row in rows)


def _check_value_heading(sheet: Sheet, header: Row, body: list[Row], column: int) -> None:
    heading = header.cells[column]
    if header.cells.count(heading) > 1:
        raise ValueError(f"{sheet.where(header)} has two columns '{heading}'. Delete or rename one.")
    if "%" in heading and not any("%" in cell for row in body for cell in row.cells[column : column + 1]):
        raise ValueError(
            f"{sheet.where(header)}: under '{heading}', 2 could mean 2 or 0.02. "
            "Write % after each number, or take it out of the header."
        )


def find_bare_list(sheets: list[Sheet]) -> EdgeList | None:
    """All rows of a file that has no header, if the first could be a jump."""
    for sheet in sheets:
        rows = sheet.filled_rows()
        if _has_number(rows[:1], EDGE_WIDTH - 1):
            return EdgeList(sheet, rows, list(range(EDGE_WIDTH)), EDGE_WIDTH, None)
    return None


def read_edge_list(edge_list: EdgeList) -> Transitions:
    """Raises `ValueError` with the line and the cause."""
    sheet = edge_list.sheet
    sheet.check_quotes()
    edges = [_edge(edge_list, row) for row in edge_list.rows]
    if not edges:
        raise ValueError(f"{sheet.file} lists no jumps. Give it rows of from, to, rate.")
    names = sorted_names(sheet.file, (name for edge in edges for name in (edge.source, edge.destination)))
    _check_repeats(edges)
    decimal_commas = has_decimal_commas(edge.rate for edge in edges)
    rates = [to_number(edge.rate, edge.where, decimal_commas) for edge in edges]
    numbers = {name: number for number, name in enumerate(names)}
    sources = [numbers[edge.source] for edge in edges]
    destinations = [numbers[edge.destination] for edge in edges]
    matrix = sparse.csr_array((rates, (sources, destinations)), shape=(len(names), len(names)))
    return Transitions(names, matrix, edge_list.entries)


def _edge(edge_list: EdgeList, row: Row) -> _Edge:
    where = edge_list.sheet.where(row)
    if any(row.cells[edge_list.width :]):
        raise ValueError(f"{where} has more than {edge_list.width} cells. Quote a value with a comma.")
    source, destination, rate = (row.cells[column] if column < len(row.cells) else "" for column in edge_list.columns)
    if not (source and destination and rate):
        raise ValueError(f"{where} needs a from, a to and a rate. Fill in or delete the row.")
    check_legible(source + destination, where)
    return _Edge(source, destination, rate, where)


def _check_repeats(edges: list[_Edge]) -> None:
    seen: set[tuple[str, str]] = set()
    for source, destination, _, where in edges:
        if (source, destination) in seen:
            raise ValueError(
                f"{where} repeats the jump from '{source}' to '{destination}'. Delete it, or add up the rates."
            )
        seen.add((source, destination))
