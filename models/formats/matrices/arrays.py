"""Reading a matrix from a dense or sparse array, or from a NumPy file that holds one."""

import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .transitions import Transitions, numbered

_DAMAGED = (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error, tokenize.TokenError)


def read_numpy_file(path: Path) -> Transitions:
    """Read what `numpy.save` or `scipy.sparse.save_npz` wrote."""
    try:
        with path.open("rb") as file:
            matrix = _load_sparse(file) if path.suffix.lower() == ".npz" else np.lib.format.read_array(file)
    except _DAMAGED as error:
        raise ValueError(
            f"cannot read {path} ({error}). Save an array of floats with numpy.save or scipy.sparse.save_npz."
        ) from None
    return read_array(matrix)


def _load_sparse(file: Any) -> Any:
    matrix: Any = sparse.load_npz(file)
    if matrix.format in ("csr", "csc", "bsr"):
        # Loading trusts the indices, and SciPy's compiled loops would follow them out of the array.
        matrix.check_format(full_check=True)
    return matrix


def read_array(matrix: Any) -> Transitions:
    """States are numbered from 0. Repeated entries of a sparse array add up, as SciPy defines them to."""
    if isinstance(matrix, list):
        if len({len(row) for row in matrix}) > 1:
            raise ValueError("the rows of the matrix differ in length. Give each an entry for every state.")
        matrix = np.array(matrix)
    shape = matrix.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"the matrix has shape {shape}, but must be square.")
    if np.ma.is_masked(matrix):
        raise ValueError("the matrix has masked entries. If they stand for no jump, use matrix.filled(0).")
    return Transitions(numbered(shape[0], first=0), sparse.csr_array(_real(matrix), dtype=float, copy=True))


def _real(matrix: Any) -> Any:
    """The matrix in a type that becomes float64 without loss of meaning."""
    if np.issubdtype(matrix.dtype, np.bool_):
        raise ValueError(
            "the matrix holds True and False, not rates or probabilities. For rates of 1, use matrix.astype(float)."
        )
    if np.issubdtype(matrix.dtype, np.complexfloating):
        if abs(matrix.imag).sum() != 0.0:
            raise ValueError("the matrix has complex entries. If the imaginary parts are only noise, use matrix.real.")
        return matrix.real
    if np.issubdtype(matrix.dtype, np.floating):
        return matrix
    if sparse.issparse(matrix):
        # Repeated entries could overflow if they were added as small integers.
        entries = matrix.tocoo()
        return sparse.coo_array((entries.data.astype(float), entries.coords), shape=entries.shape)
    if matrix.dtype.kind not in "iuO":
        raise ValueError(f"the matrix holds values of type {matrix.dtype}. Give it an array of floats.")
    try:
        return matrix.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"the matrix holds something other than real numbers ({error}). Give it floats.") from None
