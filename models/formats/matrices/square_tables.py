"""Reading a CSV file that holds a square matrix: rows are where a jump starts, and columns where it ends.

State names may stand in the first row, the first column, both or neither. Names that are numbers look like
entries, so the table's shape and its corner cell have to tell them apart.
"""

import re
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .spreadsheet_cells import (
    MOST_TITLE_ROWS,
    Row,
    Sheet,
    check_legible,
    has_decimal_commas,
    is_integer,
    is_number,
    sorted_names,
    to_number,
)
from .transitions import Transitions, numbered

NAME_THE_STATES = "name the states in the first row and the first column, with the word state in the corner"
_DASHES = ("-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}")
_DIAGONAL_MARKS = ("na", "nan", "n/a", "x", "*")


class _Layout(NamedTuple):
    """A table taken apart. The body holds only entries."""

    body: list[Row]
    header: Row | None = None
    row_names: list[str] | None = None
    corner: str = ""


def find_table(sheets: list[Sheet]) -> Sheet | None:
    """The sheet whose delimiter splits the file into rows of numbers."""
    # Titles may hold other delimiters, so those that split the last row come first.
    ends_split = [sheet for sheet in sheets if sheet.rows and len(sheet.rows[-1].cells) > 1]
    for sheet in ends_split + sheets:
        split_rows = [row for row in sheet.rows if len(row.cells) > 1]
        if len(split_rows) > 1 and any(is_number(cell) for row in split_rows for cell in row.cells):
            return sheet
    return None


def table_rows(sheet: Sheet) -> list[Row]:
    """The rows below any titles, empty ones included."""
    rows = sheet.rows
    for position, row in enumerate(rows[:MOST_TITLE_ROWS]):
        names = {cell for cell in row.cells[1:] if cell}
        names_below = {below.cells[0] for below in rows[position + 1 :] if below.cells[0]}
        if len(names) > 1 and names == names_below and all(_is_word(name) for name in names):
            return rows[position:]
    start = 0
    for position, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        is_short = len(row.cells) < len(rows[-1].cells) - 1
        if filled and _is_word(filled[0]) and (len(filled) == 1 or is_short):
            start = position + 1
        elif filled:
            break
    return rows[start:]


def read_square_table(sheet: Sheet) -> Transitions:
    """Raises `ValueError` with the line and the cause."""
    sheet.check_quotes()
    rows = table_rows(sheet)
    layout = _layout(sheet, rows)
    if re.match(r"to\b.*\bfrom\b", layout.corner, re.IGNORECASE):
        raise ValueError(
            f"{sheet.file} has '{layout.corner}' in its corner, but jumps are read from rows to columns. "
            "Transpose the table if need be, and write from/to there."
        )
    row_names, column_names = _names(sheet, layout)
    values = _values(sheet, layout.body, row_names, column_names)
    names = sorted_names(sheet.file, row_names)
    order = np.ix_(_positions(names, row_names), _positions(names, column_names))
    titles = [cell for row in sheet.rows if row.line < rows[0].line for cell in row.cells]
    return Transitions(names, sparse.csr_array(values[order]), _entries(layout.corner, titles))


def is_corner_label(cell: str) -> bool:
    """Whether the cell is a usual heading of a table's column of names."""
    return re.fullmatch(r"states?|rates?|probabilit(y|ies)|from(\W+to)?", cell, re.IGNORECASE) is not None


def _is_blank(cell: str) -> bool:
    return not cell or cell in _DASHES or cell.lower() in _DIAGONAL_MARKS


def _is_word(cell: str) -> bool:
    return not _is_blank(cell) and not is_number(cell)


def _are_words(cells: list[str]) -> bool:
    """Whether the cells are names, as against entries with one slip among them."""
    words = sum(_is_word(cell) for cell in cells)
    return words > 1 or (words == 1 and not any(is_number(cell) for cell in cells))


def _is_count(cells: list[str], prefix: str = "") -> bool:
    """Whether the cells count up from 0 or 1."""
    if len(cells) < 2:
        return False
    return any(cells == [prefix + name for name in numbered(len(cells), first)] for first in (0, 1))


def _even_rows(sheet: Sheet, all_rows: list[Row]) -> list[Row]:
    """The rows that hold something, all of one length."""
    rows = _without_margins([row for row in all_rows if any(row.cells)])
    if not rows:
        raise _not_square(sheet, rows)
    top, *below = rows
    if below and _lacks_corner(top, below):
        top = Row(top.line, ["", *top.cells])
    for row in below:
        if len(row.cells) != len(top.cells):
            raise ValueError(
                f"{sheet.where(row)} has {len(row.cells)} cells, but line {top.line} has {len(top.cells)}. "
                "Give each row of a matrix a cell for every state, and quote a value with a comma."
            )
    return [top, *below]


def _layout(sheet: Sheet, all_rows: list[Row]) -> _Layout:
    """Find out which of the first row and the first column hold names."""
    rows = _even_rows(sheet, all_rows)
    top, *below = rows
    if _has_both_names(sheet, top, below):
        header = Row(top.line, top.cells[1:])
        layout = _Layout(_without_first_cells(below), header, [row.cells[0] for row in below], corner=top.cells[0])
    else:
        layout = _layout_by_shape(sheet, rows, all_rows)
        has_empty_cells = not all(cell for row in layout.body for cell in row.cells)
        if has_empty_cells or not _is_square(layout.body):
            layout = _with_empty_margins(sheet, layout, all_rows)
    if not _is_square(layout.body):
        raise _not_square(sheet, rows)
    return layout


def _layout_by_shape(sheet: Sheet, rows: list[Row], all_rows: list[Row]) -> _Layout:
    """For a table with names on one side at most. Numbers are names only if they count a spare row or column."""
    top, *below = rows
    side = [row.cells[0] for row in rows]
    height, width = len(rows), len(top.cells)
    full_height, full_width = len(all_rows), len(all_rows[0].cells)
    is_square_with_margins = full_height == full_width
    if _are_words(top.cells):
        layout = _Layout(below, header=top)
    elif _are_words(side):
        layout = _Layout(_without_first_cells(rows), row_names=side)
    elif is_square_with_margins:
        layout = _Layout(all_rows)
    elif _is_count(top.cells) and width + 1 in (height, full_height):
        if height == width:
            raise _names_or_entries(f"{sheet.where(top)}, given the empty row below it,", width, width)
        layout = _Layout(below, header=top)
    elif _is_count(side) and height + 1 in (width, full_width):
        if height == width:
            raise _names_or_entries(f"The first column of {sheet.file}, given the empty column,", height, height)
        layout = _Layout(_without_first_cells(rows), row_names=side)
    else:
        layout = _Layout(rows)
    return layout


def _is_square(body: list[Row]) -> bool:
    return len(body) > 1 and all(len(row.cells) == len(body) for row in body)


def _without_margins(rows: list[Row]) -> list[Row]:
    """The rows without the empty columns to their left and right."""
    used = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    return [Row(row.line, row.cells[min(used) : max(used) + 1]) for row in rows]


def _without_first_cells(rows: list[Row]) -> list[Row]:
    return [Row(row.line, row.cells[1:]) for row in rows]


def _lacks_corner(top: Row, below: list[Row]) -> bool:
    """R's `write.table` leaves the corner out, and spaces between cells cannot show an empty one."""
    if len(top.cells) != len(below) or any(len(row.cells) != len(below) + 1 for row in below):
        return False
    return _are_words(top.cells) or set(top.cells) == {row.cells[0] for row in below}


def _has_both_names(sheet: Sheet, top: Row, below: list[Row]) -> bool:
    corner, *across = top.cells
    down = [row.cells[0] for row in below]
    if len(across) < 2 or not all(across):
        return False
    if _are_words(across):
        return not corner or is_corner_label(corner) or _are_words(down) or set(across) == set(down)
    if _is_word(corner) and set(across) == set(down):
        return True
    if _are_words(down):
        return not corner or (len(across) == len(down) and _is_count(across))

    # All are numbers. Names are distinct, the same both ways, and have nothing of note in their corner.
    are_distinct = len(set(across)) == len(across)
    if not are_distinct or not all(is_number(cell) for cell in across):
        return False
    diagonal = [row.cells[column] for column, row in enumerate(below[: len(across)], start=1)]
    corner_stands_out = _is_word(corner) or (_is_blank(corner) and not all(_is_blank(cell) for cell in diagonal))
    are_integers = all(is_integer(cell) for cell in across)
    if sorted(across) != sorted(down):
        # Names that disagree are refused later. They must not pass for entries.
        return corner_stands_out and are_integers
    if corner_stands_out:
        return True
    if are_integers and (_is_blank(corner) or to_number(corner, "", "," in corner) == 0.0):
        raise _names_or_entries(f"{sheet.where(top)} and the first column", len(down), len(down) + 1)
    return False


def _names_or_entries(place: str, named: int, unnamed: int) -> ValueError:
    return ValueError(
        f"{place} could be the names of {named} states, or entries of a matrix of {unnamed} unnamed states. "
        f"Either way, {NAME_THE_STATES}."
    )


def _with_empty_margins(sheet: Sheet, layout: _Layout, all_rows: list[Row]) -> _Layout:
    """Where empty cells mean 0, an empty row or column that has no name may be a state, so all of them count."""
    if layout.row_names:
        body = _without_first_cells([row for row in all_rows if any(row.cells)])
        return layout._replace(body=body)
    if layout.header:
        _, *body = _without_margins([row for row in all_rows if row.line >= layout.header.line])
        states = len(layout.header.cells)
    else:
        body = all_rows
        states = len(body[0].cells)
        if not any(body[0].cells) and not any(row.cells[0] for row in body):
            raise ValueError(
                f"{sheet.where(body[0])} and the first column are empty: they could be a margin, or state 0. "
                f"Delete them, or {NAME_THE_STATES}."
            )
    has_empty_rows = not all(any(row.cells) for row in body[:states])
    if any(cell for row in body[states:] for cell in row.cells):
        if not has_empty_rows:
            raise _not_square(sheet, all_rows)
        raise ValueError(
            f"{sheet.file} has {len(body)} rows for {states} states, as empty rows count where empty cells mean 0. "
            f"Delete the spare rows, or {NAME_THE_STATES}."
        )
    return layout._replace(body=body[:states])


def _not_square(sheet: Sheet, rows: list[Row]) -> ValueError:
    width = max((len(row.cells) for row in rows), default=0)
    return ValueError(
        f"{sheet.file} has no columns named from, to and rate (or probability), and its {len(rows)} rows of "
        f"{width} cells are not a square matrix. List one jump a row under that header, or give every state one "
        "row and one column, with no totals or notes."
    )


def _names(sheet: Sheet, layout: _Layout) -> tuple[list[str], list[str]]:
    """The state of each row, and of each column."""
    down = layout.row_names
    if down:
        _check_names(down, [sheet.where(row) for row in layout.body])
    if layout.header is None:
        names = down or numbered(len(layout.body), first=0)
        return names, names
    across = layout.header.cells
    _check_names(across, [sheet.where(layout.header)] * len(across))
    if down is None:
        return across, across
    if set(down) == set(across):
        return down, across
    if _made_up_by_r(across, down) or (_is_count(across) and not any(is_number(name) for name in down)):
        return down, down
    if _is_count(down) and not any(is_number(name) for name in across):
        return across, across
    row, name = next((row, name) for row, name in zip(layout.body, down, strict=True) if name not in across)
    spare = next(name for name in across if name not in down)
    raise ValueError(
        f"{sheet.where(row)} is the row of '{name}', which has no column, and column '{spare}' has no row. "
        "Give rows and columns the same names. If the table has no names, fill in its first cell."
    )


def _check_names(names: list[str], places: list[str]) -> None:
    seen: set[str] = set()
    for name, where in zip(names, places, strict=True):
        check_legible(name, where)
        if not name:
            raise ValueError(f"{where} lacks a state name. Name every state.")
        if name in seen:
            raise ValueError(f"{where} repeats the state '{name}'. Give each state one row and one column.")
        if name.lower() in ("total", "sum"):
            raise ValueError(f"{where} has '{name}' among the states. Delete the totals, or rename the state.")
        seen.add(name)


def _made_up_by_r(across: list[str], down: list[str]) -> bool:
    """R calls unnamed columns V1 or X1 and so on, and respells the names "one down" as one.down and "0" as X0."""
    respelled = [re.sub(r"^(?=\d)", "X", re.sub(r"\W", ".", name)) for name in down]
    if across == respelled:
        return True
    return (_is_count(across, "V") or _is_count(across, "X")) and set(across).isdisjoint(down + respelled)


def _positions(names: list[str], listed: list[str]) -> list[int]:
    positions = {name: position for position, name in enumerate(listed)}
    return [positions[name] for name in names]


def _values(sheet: Sheet, body: list[Row], row_names: list[str], column_names: list[str]) -> np.ndarray:
    decimal_commas = has_decimal_commas(cell for row in body for cell in row.cells)
    values = np.zeros((len(body), len(body)))
    for number, (row, source) in enumerate(zip(body, row_names, strict=True)):
        where = sheet.where(row)
        for column, (cell, destination) in enumerate(zip(row.cells, column_names, strict=True)):
            # Off the diagonal, NA is a value that is not known, rather than 0.
            is_zero = not cell or cell in _DASHES or (source == destination and _is_blank(cell))
            if not is_zero:
                values[number, column] = to_number(cell, where, decimal_commas)
    return values


def _entries(corner: str, titles: list[str]) -> str | None:
    """What the table calls its entries. A title's "rates" is not trusted: people call probabilities that too."""
    words = " ".join([corner, *titles]).lower()
    says_rates = re.search(r"\brates?\b", words)
    says_probabilities = re.search(r"\bprobabilit", words)
    if says_probabilities:
        return None if says_rates else "probabilities"
    return "rates" if re.match(r"rates?\b", corner.lower()) else None
