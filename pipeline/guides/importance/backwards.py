"""Solving a small chain backwards for its chance of the target, in a way that keeps the digits of tiny chances."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

STEPS_FOR_A_PART = 100
"""One importance does not serve a whole slice if paths drift for many times so many steps."""

_MOST_PARTS = 8
_PHASES_A_SLICE, _MOST_PHASES = 64, 16_384
_MOST_EXACT_STEPS = 64
_LEAK = 1e-13
"""Without a horizon, a chain is lost at this share of its rate, so that closed classes need no care."""


class SmallChain(NamedTuple):
    """The rates between nodes; those of reaching each of some goals, as columns; and that of leaving, in all."""

    moves: sparse.csr_array
    gains: np.ndarray
    exit_rates: np.ndarray


class Chances(NamedTuple):
    """For each part of time, its end and the chances at its middle; and the chances at time 0."""

    ends: np.ndarray
    middles: list[np.ndarray]
    at_start: np.ndarray


def by_one_chain(chain: SmallChain, ends: np.ndarray, continuous: bool, phases: int) -> Chances:
    """All the slices have this chain, and share so many phases. It is factorized only once."""
    solver = _Solver(chain, continuous, ends[-1] / phases)
    return _backwards([solver] * len(ends), ends, chain.gains.shape)


def through_slices(chains: Sequence[SmallChain], ends: np.ndarray, continuous: bool, steps: float | None) -> Chances:
    """Each slice has its own chain.

    Given the steps of a path to the horizon, slices are cut into parts, and a phase holds about one step.
    """
    parts = min(math.ceil(steps / STEPS_FOR_A_PART), _MOST_PARTS) if steps else 1
    cuts = [_cuts(start, end, parts, continuous) for start, end in pairwise([0.0, *ends])]

    def solvers() -> Iterator[_Solver]:
        """They are made one by one, so that few factorizations are held at once."""
        for chain, times in zip(chains[::-1], cuts[::-1], strict=True):
            length, phases = times[-1] - times[0], _PHASES_A_SLICE
            if steps and parts > 1:
                own_steps = min(steps, _MOST_PHASES) * length / ends[-1]
                phases = parts * math.ceil(max(own_steps, _PHASES_A_SLICE) / parts)
            yield from [_Solver(chain, continuous, length / phases, centred=parts > 1)] * (len(times) - 1)

    return _backwards(solvers(), np.hstack([times[1:] for times in cuts]), chains[-1].gains.shape)


def _backwards(solvers: Iterable["_Solver"], ends: np.ndarray, shape: tuple[int, ...]) -> Chances:
    """There is a solver for each part of time, the last part's first."""
    later, middles = np.zeros(shape), []
    for solver, length in zip(solvers, np.diff(ends, prepend=0.0)[::-1], strict=True):
        middle, later = solver.through(later, length)
        middles.append(middle)
    return Chances(ends, middles[::-1], later)


def _cuts(start: float, end: float, parts: int, continuous: bool) -> np.ndarray:
    """The times that cut a slice into parts, with its own two. In discrete time they are whole."""
    if parts == 1:
        return np.array([start, end])
    cuts = np.linspace(start, end, parts + 1)
    return cuts if continuous else np.unique(np.round(cuts))


class _Solver:
    """Takes a slice of time to be a sum of exponential phases of about the length `phase`, which serves stiff chains.

    In discrete time, a slice that is short is solved step by step instead. If `centred`, up to half of a phase is
    an explicit step, as far as no chance then turns negative. That cancels the variance of the phase's length.
    """

    def __init__(self, chain: SmallChain, continuous: bool, phase: float, centred: bool = False) -> None:
        self._chain, self._continuous, self._phase = chain, continuous, phase
        jumps = chain.exit_rates * phase if centred else np.full_like(chain.exit_rates, np.inf)
        self._explicit = 1.0 / np.maximum(jumps, 2.0)

    def through(self, later: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        """From the chances at the end of a slice, those at its middle and at its start."""
        chain = self._chain
        if length == np.inf:
            # A node with no jumps has no gains either, so any rate of loss gives it the chance 0.
            losses = np.where(chain.exit_rates > 0.0, _LEAK * chain.exit_rates, 1.0)
            chances = _factorized(chain, losses).solve(chain.gains)
            return chances, chances
        if length == 0.0:
            return later, later
        exact = not self._continuous and (length <= _MOST_EXACT_STEPS or self._phase <= 1.0)
        steps = int(length) if exact else max(round(length / self._phase), 1)
        staying, middle = np.maximum(1.0 - chain.exit_rates, 0.0)[:, None], later
        for step in range(steps):
            if exact:
                later = staying * later + chain.moves @ later + chain.gains
            else:
                later = self._factors.solve(self._explicit_step @ later + chain.gains)
            middle = later if step == (steps - 1) // 2 else middle
        if exact:  # A state may be too many steps from the target at the middle, and yet not at the start.
            middle = np.maximum(middle, later / steps)
        return middle, later

    @cached_property
    def _factors(self) -> linalg.SuperLU:
        (moves, gains, exit_rates), implicit = self._chain, 1.0 - self._explicit
        implicit_part = SmallChain(sparse.diags_array(implicit) @ moves, gains, implicit * exit_rates)
        return _factorized(implicit_part, 1.0 / self._phase)

    @cached_property
    def _explicit_step(self) -> sparse.csr_array:
        staying = np.maximum(1.0 / self._phase - self._explicit * self._chain.exit_rates, 0.0)
        step = sparse.csr_array(sparse.diags_array(self._explicit) @ self._chain.moves + sparse.diags_array(staying))
        step.eliminate_zeros()
        return step


def _factorized(chain: SmallChain, phase_rate: float | np.ndarray) -> linalg.SuperLU:
    matrix = sparse.csc_array(sparse.diags_array(chain.exit_rates + phase_rate) - chain.moves)
    return linalg.splu(matrix, "MMD_AT_PLUS_A", 0.0)
