"""Formulas evaluated with NumPy: the plain twin of the compiled ones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .formula import OPERATIONS, Formula, in_order


def evaluated(roots: Sequence[Formula], variables: ArrayLike, settings: Sequence[float] = ()) -> np.ndarray:
    """A row for each formula, from a row for each variable."""
    variables = np.asarray(variables, dtype=float)
    values: dict[Formula, np.ndarray] = {}
    for formula in in_order(roots):
        operands = [values[operand] for operand in formula.operands]
        if formula.operation == "constant":
            value = formula.value
        elif formula.operation == "variable":
            value = variables[formula.value]
        elif formula.operation == "setting":
            value = settings[formula.value]
        elif formula.operation == "lookup":
            table = np.frombuffer(formula.value)
            value = table[np.clip(np.nan_to_num(operands[0]), 0, len(table) - 1).astype(int)]
        else:
            with np.errstate(all="ignore"):
                value = OPERATIONS[formula.operation](*operands)
        values[formula] = np.broadcast_to(np.asarray(value, dtype=float), variables.shape[1:])
    return np.array([values[root] for root in roots]).reshape(len(roots), *variables.shape[1:])
