"""Checking a matrix's entries as rates or as probabilities, whatever format they came in."""

import warnings

import numpy as np
from scipy import sparse

# A row this near to 1 is used as it is, as for any jump chain.
_EXACT_SUM = 1e-9
_NEAR_SUM = 1e-6
# Probabilities typed with two digits come this near to 1.
LOOSE_SUM = 0.02
_MOST_ROUNDING = 5e-5
_FEWEST_DECIMALS, _MOST_DECIMALS = 6, 12
# The relative gap between a generator's diagonal and its row that six digits can leave.
_ROUNDED_BALANCE = 1e-5
_TRANSPOSE = "Jumps are read from rows to columns, so transpose it"


def check_evidently_rates(matrix: sparse.csr_array) -> None:
    """Refuse a matrix that would be taken for rates only by default, but looks like probabilities."""
    if not np.all(np.isfinite(matrix.data) & (matrix.data >= 0.0)):
        return
    say_which = 'Set entries = "probabilities" or entries = "rates" to say which.'
    sums = matrix.sum(axis=1)
    misses = np.abs(sums - 1.0)
    if misses.max() <= _MOST_ROUNDING and np.all((misses <= _NEAR_SUM) | (misses < _rounding(matrix))):
        raise ValueError(f"every row sums to 1. {say_which}")
    # Rates have no use for a positive diagonal, so with one, weaker signs are enough.
    if not matrix.diagonal().any():
        return
    if _mostly_near(sums, 1.0):
        raise ValueError(f"the rows sum to about 1, with a positive diagonal. {say_which}")
    if _columns_sum_to_one(matrix):
        raise ValueError(f'the columns sum to 1, but the rows do not. {_TRANSPOSE}, or set entries = "rates".')
    if _mostly_near(sums, 100.0):
        raise ValueError(
            "the rows sum to about 100, with a positive diagonal. "
            'Write % after percentages or divide them by 100, or set entries = "rates".'
        )


def _mostly_near(sums: np.ndarray, total: float) -> bool:
    near = np.abs(sums[sums > 0.0] / total - 1.0) <= LOOSE_SUM
    return bool(near.mean() > 0.5)


def _columns_sum_to_one(matrix: sparse.csr_array) -> bool:
    sums = matrix.sum(axis=0)
    return bool(np.all(np.abs(sums[sums > 0.0] - 1.0) <= LOOSE_SUM))


def checked_rates(matrix: sparse.csr_array, names: list[str]) -> sparse.csr_array:
    """The rates without the diagonal."""
    diagonal = np.asarray(matrix.diagonal(), dtype=float)
    rates = sparse.csr_array(matrix - sparse.diags_array(diagonal))
    rates.eliminate_zeros()
    _check_positive(rates, names)
    if (diagonal < 0.0).any():
        _check_generator(rates, -diagonal, names)
    return rates


def _check_generator(rates: sparse.csr_array, stated: np.ndarray, names: list[str]) -> None:
    """Compare the total rates that a generator's diagonal states with those of its rows."""
    totals = rates.sum(axis=1)
    row_gaps = _relative_gaps(stated, totals)
    column_gap = _relative_gaps(stated, rates.sum(axis=0)).max()
    columns_fit_far_better = row_gaps.max() > max(10.0 * column_gap, _ROUNDED_BALANCE)
    if column_gap <= LOOSE_SUM and columns_fit_far_better:
        raise ValueError(
            f"the columns sum to 0, but the rows do not. {_TRANSPOSE}. If the rows are right, set the diagonal to 0."
        )
    disagreeing = np.flatnonzero((stated > 0.0) & (row_gaps > _ROUNDED_BALANCE))
    if disagreeing.size:
        state = disagreeing[0]
        warnings.warn(
            f"The rates out of '{names[state]}' sum to {totals[state]:.10g}, but its diagonal entry is "
            f"{-stated[state]:.10g}. The diagonal is ignored. Look for a missing jump, or set the diagonal to 0.",
            RuntimeWarning,
            stacklevel=1,
        )


def _relative_gaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    sizes = np.maximum(np.abs(first), np.abs(second))
    return np.abs(first - second) / np.where(sizes > 0.0, sizes, 1.0)


def checked_probabilities(matrix: sparse.csr_array, names: list[str]) -> sparse.csr_array:
    """The probabilities, with each row that misses 1 only by rounding divided by its sum. Empty rows absorb."""
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    _check_positive(matrix, names)
    sums = matrix.sum(axis=1)
    misses = np.abs(sums - 1.0)
    inexact = (misses > _EXACT_SUM) & (sums > 0.0)
    if not inexact.any():
        return matrix
    wrong = np.flatnonzero(inexact & (misses >= _rounding(matrix)))
    if wrong.size:
        state = wrong[0]
        mend = f'Correct the row, give at least {_FEWEST_DECIMALS} decimals, or set entries = "rates" for rates.'
        if _columns_sum_to_one(matrix) and not _mostly_near(sums, 1.0):
            mend = f"The columns sum to 1. {_TRANSPOSE}."
        raise ValueError(f"the probabilities out of '{names[state]}' sum to {sums[state]:.10g}, not 1. {mend}")
    divisors = np.where(inexact, sums, 1.0)
    matrix.data /= np.repeat(divisors, np.diff(matrix.indptr))
    return matrix


def _rounding(matrix: sparse.csr_array) -> np.ndarray:
    """How far each row's sum can be from 1 by rounding alone.

    This is judged from the entries' own digits. One tolerance for all would hide a rare jump that was left out.
    """
    states = len(matrix.indptr) - 1
    counts = np.diff(matrix.indptr)
    rows = np.repeat(np.arange(states), counts)
    values = np.minimum(matrix.data, 1.0)

    half_units = np.zeros(len(values))
    for decimals in range(_MOST_DECIMALS, _FEWEST_DECIMALS - 1, -1):
        ends_here = np.isclose(values.round(decimals), values, rtol=1e-14, atol=0.0)
        half_units[ends_here] = 0.5 * 10.0**-decimals
    # The bound is only reached if every entry was a tie, which is less likely than a jump left out.
    decimal = np.bincount(rows, half_units, states) * (1.0 - _NEAR_SUM)

    singles = values.astype(np.float32)
    is_single = singles == values
    is_single[~is_single] = singles[~is_single].astype(str).astype(float) == values[~is_single]
    all_single = np.bincount(rows[is_single], minlength=states) == counts
    additions = np.maximum(counts - 1, 0)
    single = np.where(all_single, 2.0 * np.sqrt(additions) * np.finfo(np.float32).eps, 0.0)
    return np.minimum(np.maximum(decimal, single), _MOST_ROUNDING)


def _check_positive(matrix: sparse.csr_array, names: list[str]) -> None:
    entries = matrix.tocoo()
    wrong = np.flatnonzero(~(np.isfinite(entries.data) & (entries.data > 0.0)))
    if wrong.size:
        first = wrong[0]
        source, destination = names[entries.row[first]], names[entries.col[first]]
        raise ValueError(
            f"the entry from '{source}' to '{destination}' is {entries.data[first]}. It must be finite, and 0 or more."
        )
