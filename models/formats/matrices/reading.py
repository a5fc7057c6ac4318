"""Reading a transition matrix from an array or a file, by handing it to the reader of its format."""

from pathlib import Path
from typing import Any

from ..text import read_text
from .arrays import read_array, read_numpy_file
from .csv_files import read_csv
from .matrix_market import has_banner, read_matrix_market
from .transitions import Transitions

_MOST_BYTES = 256 << 20


def read_matrix(source: Any) -> Transitions:
    """Read any supported source. Raises `ValueError` with the cause."""
    transitions = _read_file(source) if isinstance(source, Path) else read_array(source)
    if not transitions.matrix.nnz:
        raise ValueError("the matrix has no jumps.")
    return transitions


def _read_file(path: Path) -> Transitions:
    suffix = path.suffix.lower()
    if suffix in (".npy", ".npz"):
        return read_numpy_file(path)
    text = read_text(path, _MOST_BYTES)
    if suffix == ".mtx" or has_banner(text):
        return read_matrix_market(path, text)
    return read_csv(path, text)
