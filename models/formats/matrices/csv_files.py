"""Deciding whether a CSV file is an edge list or a square table.

A header of from, to and rate settles it. Without one, a file of three columns may fit both: three jumps between
numbered states are also a 3×3 matrix. Each reading is then judged on whether anyone would have written it.
"""

from pathlib import Path

import numpy as np

from .edge_lists import EDGE_WIDTH, EdgeList, find_bare_list, find_headed_list, read_edge_list
from .entries import LOOSE_SUM
from .spreadsheet_cells import Row, Sheet, is_integer, is_number, split_sheets, to_number
from .square_tables import NAME_THE_STATES, find_table, is_corner_label, read_square_table, table_rows
from .transitions import Transitions

_ADD_A_HEADER = "head its columns from,to,rate (or probability)"


def read_csv(path: Path, text: str) -> Transitions:
    """Raises `ValueError` with the cause, or with both readings."""
    sheets = split_sheets(path, text)
    headed_list = find_headed_list(sheets)
    if headed_list:
        return read_edge_list(headed_list)
    bare_list = find_bare_list(sheets)
    sheet = find_table(sheets)
    if bare_list and _is_narrow(bare_list.rows[:1]):
        # Split at its spaces, a title such as "Pump station 2" looks like a jump too.
        is_only_a_title = sheet is not None and sheet is not bare_list.sheet and not _is_valid(bare_list)
        if not is_only_a_title:
            return _list_or_table(bare_list)
    if sheet is None:
        raise ValueError(
            f"{path.name} has no columns named from, to and rate (or probability), and no square matrix. "
            "List one jump a row, or give every state a row and a column."
        )
    table = read_square_table(sheet)
    _check_not_a_list(sheet, table)
    return table


def _is_narrow(rows: list[Row]) -> bool:
    return not any(cell for row in rows for cell in row.cells[EDGE_WIDTH:])


def _list_or_table(bare_list: EdgeList) -> Transitions:
    """Read a file whose very first row could be a jump."""
    sheet, rows = bare_list.sheet, bare_list.rows
    if is_corner_label(rows[0].cells[0]) and len(rows) == EDGE_WIDTH:
        return read_square_table(sheet)
    plausible_list = _could_be_jumps(rows)
    try:
        table = read_square_table(sheet)
    except ValueError as error:
        return _only_list(bare_list, plausible_list, table_error=error)
    plausible_table = _is_like_a_chain(table.matrix.toarray())
    if plausible_list and not plausible_table:
        return read_edge_list(bare_list)
    if not _is_valid(bare_list) and not (plausible_list and _lacks_a_rate(rows)):
        return table
    if plausible_table and not plausible_list:
        return table
    raise _two_readings(sheet, len(rows), table)


def _only_list(bare_list: EdgeList, plausible_list: bool, table_error: ValueError) -> Transitions:
    """Read a file that fails as a table. If it seems meant as one, say why it fails."""
    rows = bare_list.rows
    is_three_by_three = len(rows) == EDGE_WIDTH and _is_narrow(rows)
    has_numbers_as_destinations = all(is_number(cell) for row in rows for cell in row.cells[1:2])
    if is_three_by_three and has_numbers_as_destinations and not plausible_list:
        raise table_error
    is_full = is_three_by_three and all(len(row.cells) >= EDGE_WIDTH for row in rows)
    if is_full and all(is_number(cell) for row in rows for cell in row.cells[:EDGE_WIDTH]):
        # Numbers fail as a table only if the first of them could be names. The whole may still be a chain.
        whole = np.array([[_value(cell) for cell in row.cells[:EDGE_WIDTH]] for row in rows])
        if _is_like_a_chain(whole):
            raise ValueError(f"{table_error} If the file is an edge list, {_ADD_A_HEADER}.")
    try:
        return read_edge_list(bare_list)
    except ValueError:
        if plausible_list:
            raise
        raise table_error from None


def _check_not_a_list(sheet: Sheet, table: Transitions) -> None:
    """Three jumps under a title, or under a header in other words, must not pass for a matrix."""
    rows = [row for row in table_rows(sheet) if any(row.cells)]
    has_header = bool(rows) and not any(is_number(cell) for cell in rows[0].cells)
    jumps = rows[1:] if has_header else rows
    if is_corner_label(rows[0].cells[0]) or not rows[0].cells[0] or not _could_be_jumps(jumps):
        return
    names_agree = {row.cells[0] for row in jumps} == set(rows[0].cells[1:])
    if has_header and (names_agree or _is_like_a_chain(table.matrix.toarray())):
        return
    raise _two_readings(sheet, len(jumps), table)


def _two_readings(sheet: Sheet, jumps: int, table: Transitions) -> ValueError:
    return ValueError(
        f"{sheet.file} could be an edge list of {jumps} jumps, or a square matrix of {len(table.names)} states. "
        f"For an edge list, {_ADD_A_HEADER}. For a matrix, {NAME_THE_STATES}."
    )


def _value(cell: str) -> float:
    return to_number(cell, "", decimal_commas="," in cell)


def _could_be_jumps(rows: list[Row]) -> bool:
    """Whether someone could have meant these rows as from, to and rate."""
    if not _is_narrow(rows) or all(len(row.cells) < EDGE_WIDTH for row in rows):
        return False
    jumps = [[*row.cells, "", ""][:EDGE_WIDTH] for row in rows]
    for source, destination, rate in jumps:
        if not (_could_be_name(source) and _could_be_name(destination)):
            return False
        if is_number(rate):
            is_empty_loop = source == destination and _value(rate) == 0.0
            is_negative_jump = source != destination and _value(rate) < 0.0
            if is_empty_loop or is_negative_jump:
                return False
    are_named_rows = all(not is_number(source) and is_number(destination) for source, destination, _ in jumps)
    return not are_named_rows


def _could_be_name(cell: str) -> bool:
    if is_number(cell):
        return is_integer(cell)
    return any(letter.isalnum() for letter in cell)


def _lacks_a_rate(rows: list[Row]) -> bool:
    return any(not any(row.cells[EDGE_WIDTH - 1 :]) for row in rows)


def _is_valid(edge_list: EdgeList) -> bool:
    try:
        read_edge_list(edge_list)
    except ValueError:
        return False
    return True


def _is_like_a_chain(matrix: np.ndarray) -> bool:
    """Whether the matrix has an empty diagonal, or sums as a generator or probabilities do, either way round."""
    diagonal = matrix.diagonal()
    if not diagonal.any():
        return True
    for sums in (matrix.sum(axis=1), matrix.sum(axis=0)):
        is_generator = np.all(np.abs(sums) <= -LOOSE_SUM * diagonal)
        is_stochastic = np.all((np.abs(sums - 1.0) <= LOOSE_SUM) | (sums == 0.0))
        if is_generator or is_stochastic:
            return True
    return False
