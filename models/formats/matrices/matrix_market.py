"""Reading a Matrix Market file, whose states are numbered from 1.

The file has a banner, `%` comments, a size line, and then one entry a line. The `coordinate` layout gives each
entry's row and column. The `array` layout lists all entries, column after column. A symmetric matrix lists only
its lower triangle.

`scipy.io.mmread` is not used, as it drops what it does not expect: it reads an integer `1e-3` as 1, a real `1 500`
as 1, and a symmetric array that ends early as zeros.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .transitions import Transitions, numbered

_MOST_STATES = 50_000_000
_BANNER = "%%MatrixMarket matrix coordinate real general"
_BANNER_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "complex", "pattern"),
    ("general", "symmetric", "hermitian", "skew-symmetric"),
)
_FORTRAN_EXPONENTS = str.maketrans("dD", "ee")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


class _Banner(NamedTuple):
    coordinates: bool
    field: str
    symmetric: bool


class _Lines(NamedTuple):
    """Lines of a file, with their numbers in it."""

    file: str
    numbers: list[int]
    texts: list[str]

    def where(self, index: int) -> str:
        return f"{self.file}, line {self.numbers[index]}"

    def refuse(self, wrong: np.ndarray, complaint: str) -> None:
        """Raise for the first line that is marked as wrong, if any."""
        if wrong.any():
            index = int(wrong.argmax())
            raise ValueError(f"{self.where(index)}: '{self.texts[index]}' {complaint}")


def has_banner(text: str) -> bool:
    """Whether the text calls itself a Matrix Market file."""
    return re.match(r"\s*%%?MatrixMarket", text, re.IGNORECASE) is not None


def read_matrix_market(path: Path, text: str) -> Transitions:
    """Raises `ValueError` with the line and the cause."""
    texts = [line.strip() for line in text.split("\n")]
    banner = _banner(path, texts)
    numbers = [number for number, line in enumerate(texts, start=1) if line and not line.startswith("%")]
    if not numbers:
        raise ValueError(f"{path.name} ends before its size line. Is the file cut short?")
    size_line, *entry_lines = numbers
    size_place = f"{path.name}, line {size_line}"
    states, expected = _size(size_place, texts[size_line - 1], banner)

    lines = _Lines(path.name, entry_lines, [texts[number - 1] for number in entry_lines])
    table = _numbers(lines, banner)
    if len(table) != expected:
        raise ValueError(
            f"{size_place} calls for {expected} entries, but {len(table)} follow. "
            "Check that the file is whole, and that its size line and the symmetry in its banner are right."
        )
    if banner.coordinates:
        rows, columns = _listed_places(lines, table[:, :2], states, banner)
        values = _values(lines, table[:, 2:], banner)
    else:
        rows, columns = _array_places(states, banner)
        values = _values(lines, table, banner)
    lines.refuse((values < 0.0) & (rows != columns), "is negative. Off the diagonal, entries must be 0 or more.")

    matrix = sparse.csr_array((values, (rows, columns)), shape=(states, states))
    if banner.symmetric:
        mirrored = sparse.triu(matrix, k=1).T + sparse.tril(matrix, k=-1).T
        matrix = sparse.csr_array(matrix + mirrored)
    matrix.eliminate_zeros()
    return Transitions(numbered(states, first=1), matrix)


def _banner(path: Path, texts: list[str]) -> _Banner:
    number, line = next(((number, line) for number, line in enumerate(texts, start=1) if line), (1, ""))
    where = f"{path.name}, line {number}"
    words = line.lower().split()[1 : 1 + len(_BANNER_WORDS)]
    if not has_banner(line) or len(words) < len(_BANNER_WORDS):
        raise ValueError(f"{where} is not a Matrix Market banner. Begin the file with a line like '{_BANNER}'.")
    for word, known in zip(words, _BANNER_WORDS, strict=True):
        if word not in known:
            raise ValueError(f"{where} has '{word}' in its banner. Write {' or '.join(known)} there.")
    _, layout, field, symmetry = words
    if field == "pattern":
        raise ValueError(
            f"{where}: a 'pattern' file says where the jumps are, but not their rates. "
            "Write 'real' there, and a value after each row and column."
        )
    if symmetry == "skew-symmetric":
        raise ValueError(
            f"{where}: in a 'skew-symmetric' matrix, every jump has a negative one back. "
            "Write 'general' there, and list every jump."
        )
    # Only real values are accepted, and a real Hermitian matrix is symmetric.
    return _Banner(coordinates=layout == "coordinate", field=field, symmetric=symmetry != "general")


def _size(where: str, line: str, banner: _Banner) -> tuple[int, int]:
    """The number of states, and of the entries that the file must list."""
    meanings = ["rows", "columns", "entries"] if banner.coordinates else ["rows", "columns"]
    words = line.split()
    if len(words) != len(meanings) or not all(word.removeprefix("+").isdecimal() for word in words):
        raise ValueError(f"{where}: '{line}' is not a size line. Give the whole numbers of {', '.join(meanings)}.")
    rows, columns = int(words[0]), int(words[1])
    if rows != columns:
        raise ValueError(f"{where}: the matrix has {rows} rows and {columns} columns, but must be square.")
    if not 1 <= rows <= _MOST_STATES:
        raise ValueError(f"{where} gives {rows} states, but 1 to {_MOST_STATES} can be read. Check the size line.")
    if banner.coordinates:
        return rows, int(words[2])
    if banner.symmetric:
        return rows, rows * (rows + 1) // 2
    return rows, rows * rows


def _numbers(lines: _Lines, banner: _Banner) -> np.ndarray:
    """One row of numbers for each line."""
    meanings = ["row", "column"] if banner.coordinates else []
    meanings += ["real part", "imaginary part"] if banner.field == "complex" else ["value"]
    if not lines.texts:
        return np.empty((0, len(meanings)))
    try:
        table = np.loadtxt(lines.texts, comments=None, ndmin=2)
    except ValueError:
        table = None
    if table is None or table.shape[1] != len(meanings):
        table = np.array([_line_numbers(lines, index, meanings) for index in range(len(lines.texts))])
    finite = np.asarray(np.isfinite(table).all(axis=1))
    lines.refuse(~finite, "is not finite. Write numbers like 0.25 or 1e-4.")
    return table


def _line_numbers(lines: _Lines, index: int, meanings: list[str]) -> list[float]:
    """The slow way, which knows Fortran's exponents and can say what is wrong."""
    words = lines.texts[index].split()
    for word in words:
        if not _NUMBER.fullmatch(word):
            raise ValueError(
                f"{lines.where(index)}: '{word}' is not a number. Write numbers like 0.25 or 1e-4, between spaces."
            )
    if len(words) != len(meanings):
        raise ValueError(
            f"{lines.where(index)} has {len(words)} numbers, but the banner calls for {len(meanings)} "
            f"({', '.join(meanings)}). Write one entry a line, with no space inside a number."
        )
    return [float(word.translate(_FORTRAN_EXPONENTS)) for word in words]


def _values(lines: _Lines, parts: np.ndarray, banner: _Banner) -> np.ndarray:
    values = parts[:, 0]
    if banner.field == "complex":
        imaginary = parts[:, 1]
        lines.refuse(imaginary != 0.0, "has an imaginary part. Save the rates or probabilities as a 'real' matrix.")
    if banner.field.endswith("integer"):
        lines.refuse(values % 1.0 != 0.0, f"has a fraction, but the banner says '{banner.field}'. Write 'real' there.")
    return values


def _listed_places(lines: _Lines, places: np.ndarray, states: int, banner: _Banner) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a coordinate file, from 0."""
    outside = (places < 1) | (places > states) | (places % 1.0 != 0.0)
    lines.refuse(outside.any(axis=1), f"names no entry. Rows and columns are whole numbers from 1 to {states}.")
    rows, columns = places.T.astype(np.int64) - 1
    lines.refuse(_repeats(rows * states + columns), "repeats an entry. Delete it, or add up the values.")
    if banner.symmetric:
        lower_places = np.maximum(rows, columns) * states + np.minimum(rows, columns)
        lines.refuse(
            _repeats(lower_places),
            "mirrors an earlier entry of a symmetric matrix. List one triangle, or write 'general' in the banner.",
        )
    return rows, columns


def _repeats(keys: np.ndarray) -> np.ndarray:
    """Which keys have occurred before."""
    _, firsts = np.unique(keys, return_index=True)
    repeated = np.ones(len(keys), dtype=bool)
    repeated[firsts] = False
    return repeated


def _array_places(states: int, banner: _Banner) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of an array file, which runs down each column in turn."""
    if banner.symmetric:
        columns, rows = np.triu_indices(states)
    else:
        columns, rows = np.divmod(np.arange(states * states), states)
    return rows, columns
