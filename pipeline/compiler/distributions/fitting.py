"""Polynomials through points (u, x) of an inverse cdf, on pieces that are halved until they are good enough.

Good enough is an error in u (Derflinger, Hörmann and Leydold 2010), which kinks, gaps and poles cannot keep from
falling. Here it shrinks with the nearer tail, so that rare values keep their probabilities.
"""

from collections.abc import Callable

import numpy as np

from .table import COEFFICIENTS, DEGREE, HIGH, LOW, ROW_WIDTH, START, STRETCH, Pieces

RELATIVE_ERROR = 1e-10
ABSOLUTE_ERRORS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-7)
"""The next serves when the distribution's own functions prove too rough for one."""

Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From places along a curve to their u and x. The places are one of the two."""

_NODES = (1.0 - np.cos(np.linspace(0.0, np.pi, 2 * DEGREE + 1))) / 2.0
"""The polynomial goes through the even ones, and is tested at the odd ones."""
_MARGIN = 0.5
_MOST_AT_ONCE = 2048
_ROUNDING = 4.0


class TooRough(Exception):
    """The curve is noisy, or has gaps where it is not a number."""


def fit(
    curve: Curve, edges: np.ndarray, is_integer: bool = False, least: float = 0.0, relative: float = RELATIVE_ERROR
) -> tuple[Pieces, float]:
    """The pieces between the first edge and the last, and the absolute error that they needed, `least` or more."""
    lefts, rights = edges[:-1], edges[1:]
    allowances = [error for error in ABSOLUTE_ERRORS if error >= least]
    most_at_once = _MOST_AT_ONCE
    kept = []
    while len(lefts):
        places = lefts[:, None] * (1.0 - _NODES) + rights[:, None] * _NODES
        u, x = curve(np.round(places) if is_integer else places)
        rows, good = _pieces(u, x, relative, allowances[0], is_integer)
        middles = np.floor((lefts + rights) / 2.0) if is_integer else lefts / 2.0 + rights / 2.0
        indivisible = ~good & ((middles <= lefts) | (middles >= rights))
        rows[indivisible, STRETCH:] = 0.0
        done = good | indivisible
        kept.append(np.column_stack([lefts, u[:, -1], rows])[done])
        lefts, rights = np.append(lefts[~done], middles[~done]), np.append(middles[~done], rights[~done])
        if len(lefts) > most_at_once:
            allowances, most_at_once = allowances[1:], 2 * most_at_once
        if not allowances:
            raise TooRough
    found = np.concatenate(kept)
    found = found[np.argsort(found[:, 0])]
    if not np.isfinite(found).all():
        raise TooRough
    return Pieces(found[:, 1], found[:, 2:], is_integer), allowances[0]


def _pieces(
    u: np.ndarray, x: np.ndarray, relative: float, absolute: float, is_integer: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A row for each piece, and whether it is good enough."""
    width = u[:, -1] - u[:, 0]
    t, rise = (u - u[:, :1]) / width[:, None], x - x[:, :1]
    rows = np.zeros((len(u), ROW_WIDTH))
    rows[:, LOW], rows[:, HIGH], rows[:, START], rows[:, STRETCH] = x[:, 0], x[:, -1], u[:, 0], 1.0 / width
    rows[:, COEFFICIENTS:] = _through(t[:, ::2], rise[:, ::2])
    fitted = np.zeros((len(u), DEGREE))
    for power in reversed(range(DEGREE)):
        fitted = t[:, 1::2] * (fitted + rows[:, [COEFFICIENTS + power]])
    allowed = _MARGIN * (relative * np.minimum(u, 1.0 - u).min(axis=1) + absolute)
    slopes = np.diff(x[:, ::2]) / np.diff(u[:, ::2])
    room = slopes * allowed[:, None] + (0.0 if is_integer else _ROUNDING * np.spacing(np.abs(x[:, 1::2])))
    good = (np.abs(fitted - rise[:, 1::2]) <= room).all(axis=1) & np.isfinite(rows).all(axis=1)
    if is_integer:  # Few integers would be the nodes and the tests at once.
        good &= (np.diff(x) > 0.0).all(axis=1)
    narrow = ~good & (np.abs(width) <= allowed)
    rows[narrow, STRETCH:] = 0.0
    return rows, good | narrow


def _through(t: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The coefficients of t, t², … of the polynomials through these points, by Newton's divided differences."""
    coefficients = values.copy()
    for order in range(1, DEGREE + 1):
        coefficients[:, order:] = np.diff(coefficients[:, order - 1 :]) / (t[:, order:] - t[:, :-order])
    for node in reversed(range(DEGREE)):
        for power in range(node, DEGREE):
            coefficients[:, power] -= t[:, node] * coefficients[:, power + 1]
    return coefficients[:, 1:]
