"""Solving a jump chain's likeliest states before it is simulated, to learn what a sample would not show.

- The standard error is never below what the unseen martingale increments could do (`increments`).
- Where rare, large increments carry a part of the answer, chains are *guided* towards them: an outcome y is drawn in
  proportion to its rate times V(start) + A + V(y), where A is the mean cost so far in the state that is left. The
  likelihood ratios then all but cancel from jump to jump, and a chain that has run up its cost is free to leave.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ...models.base import JumpChain, Model
from ...models.errors import ModelError
from ...models.graph import State, state_text
from ...models.query import query_of
from ...models.uniformization import schedule
from ..keeping import Reals
from ..space.increments import Increments
from ..space.truncation import FRONTIER, TARGET, TRAP, Solution, TruncatedSpace, Unsolvable

TOLERATED_TRAP = 1e-9
"""Below this chance, a closed class is only warned of."""
_TRUNCATION_SIZES = (200, 1000, 4000)
_NO_LEAK, _HOPELESS_LEAK = 1e-20, 0.1
_PHASES = 32
_MANY_LOOPS = 2e4
_MOST_TRUNCATED_STEPS = 500
_USUAL_SAMPLE = 8
"""The entry of `SAMPLE_SIZES` at which guiding must pay."""


@dataclass(frozen=True)
class RareJumps:
    """What the truncated space says about one way of estimating some outputs.

    Attributes
    ----------
    unseen
        By output and sample size, the sum of the largest increments that so many chains could meet.
    unguided
        The same for chains that are not guided.
    complete
        Whether paths all but never leave the truncated space, so that no rare jump has been overlooked.
    """

    guided: bool
    unseen: Reals
    complete: bool
    unguided: Reals


class TiltWeights(NamedTuple):
    """A jump from x to y is favoured by `ahead[y] + behind[x]`."""

    ahead: dict[State, float]
    behind: dict[State, float]


class LikelyStates:
    """A truncated state space that is as large as it needs to be, or may be, and its solution."""

    def __init__(self, model: JumpChain, cycles: bool) -> None:
        self.model, self.truncated = model, TruncatedSpace(model, cycles)
        for size in _TRUNCATION_SIZES:
            self.truncated.grow(size)
            self.solution = Solution(self.truncated, _PHASES)
            leak = self.solution.chance_of(FRONTIER).sum()
            self.complete = bool(leak <= _NO_LEAK * (self.solution.chance_of(TARGET).sum() if cycles else 1.0))
            self._hopeless = bool(leak > _HOPELESS_LEAK)
            if self.complete or (self._hopeless and size > _TRUNCATION_SIZES[0]) or not self.truncated.can_grow:
                break

    def censoring_rate(self) -> float | None:
        """The `step_rate` for chains with clocks. That a rare jump comes at all then counts as an increment."""
        horizon = self.truncated.horizon
        if horizon is None or not self.model.continuous:
            return None if horizon is None else 1.0
        return _PHASES * max(float(self.solution.exit_rates.max()), 1.0 / horizon)

    def costs(self, step_rate: float | None = None) -> RareJumps:
        """For the costs, or a cycle's length. With a horizon, `step_rate` is the number of steps in a unit of time."""
        solution, (running, final) = self.solution, self.truncated.costs()
        answers = solution.initial @ solution.values(np.abs(running), np.abs(final))[0]
        by_output = np.moveaxis(solution.values(running, final), -1, 0)
        plain = [Increments.of(solution, values, step_rate) for values in by_output]
        unguided = np.array([each.unseen() for each in plain])
        rare_jumps = RareJumps(False, unguided, self.complete, unguided)
        called_for = [each.call_for_guiding(answer) for each, answer in zip(plain, answers, strict=True)]
        if self._hopeless or not any(called_for):
            return rare_jumps
        ahead, behind = self._cost_tilt_weights()
        at_first = solution.initial @ ahead

        def weights(jumps: Increments, nodes: np.ndarray) -> np.ndarray:
            return at_first / (ahead[nodes] + behind[jumps.sources])

        weighted = [each.weighted(weights(each, each.sources), weights(each, each.successors)) for each in plain]
        guided = np.array([each.unseen() for each in weighted])
        pays = (guided[called_for, _USUAL_SAMPLE] < rare_jumps.unseen[called_for, _USUAL_SAMPLE]).any()
        return RareJumps(True, guided, self.complete, unguided) if pays else rare_jumps

    def cost_tilt_weights(self) -> TiltWeights:
        """Those that guide chains to their costs."""
        return TiltWeights(*map(self.by_state, self._cost_tilt_weights()))

    def _cost_tilt_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """A horizon of one phase has no memory, so these depend on the state alone."""
        solution, (running, final) = Solution(self.truncated), map(np.abs, self.truncated.costs())
        values = np.maximum(solution.values(running, final)[0], 0.0)
        answers = solution.initial @ values
        scales = np.divide(1.0, answers, out=np.zeros_like(answers), where=answers > 0.0)
        return 1.0 + values @ scales, np.maximum(solution.paid_so_far(running), 0.0) @ scales

    def uniformization_loss(self, precision: float) -> np.ndarray:
        """What uniformization leaves out of each output, where its steps are so few that this may matter."""
        plan, (running, final) = schedule(self.model, precision), self.truncated.costs()
        lost = np.zeros(running.shape[1])
        if not plan.rate or plan.horizon is None or plan.horizon > _MOST_TRUNCATED_STEPS:
            return lost
        solution, events = self.solution, plan.rate * self.model.horizon
        moves = solution.edges.sources != solution.edges.successors
        sources, successors, rates = (values[moves] for values in solution.edges)
        # A state beyond the steps that uniformization takes may be left faster than at its rate.
        shares = rates / np.maximum(solution.exit_rates[sources], plan.rate)
        forward = sparse.csr_array((shares, (successors, sources)), shape=(len(running),) * 2)
        stay, distribution = np.maximum(1.0 - solution.exit_rates / plan.rate, 0.0), solution.initial
        for step in range(1, 2 * plan.horizon + 50):
            distribution = forward @ distribution + stay * distribution
            if step > plan.horizon:
                at_least, beyond = special.pdtrc([step - 1, step], events)
                lost += (at_least - beyond) * distribution @ np.abs(final)
                lost += beyond / plan.rate * (distribution * solution.inside) @ np.abs(running)
        return lost

    def lingers(self) -> bool:
        """Whether some state that is not a return jumps to itself so often that those jumps should be skipped."""
        solution, (sources, successors, rates) = self.solution, self.solution.edges
        loops = sources == successors
        are_many = rates[loops] > _MANY_LOOPS * solution.exit_rates[sources[loops]]
        return self.truncated.horizon is None and bool(are_many.any())

    def check_for_traps(self, tolerated: float, mend: str) -> tuple[str, ...]:
        """A warning of a closed class that paths can enter, or a `ModelError` if its chance is not tolerated."""
        chances = self.solution.chance_of(TRAP)
        if not chances.any():
            return ()
        number = int(chances.argmax())
        state = state_text(self.model, self.truncated.states[number])
        absorbing = number not in self.truncated.edges().sources
        where = f"the absorbing state {state}" if absorbing else f"a closed class of states that has {state} in it"
        what = "holds no target" if self.truncated.cycles else "it never stops in"
        name = type(self.model).__name__
        message = f"With probability {chances.sum():.3g}, {name} stays for ever in {where}, which {what}. {mend}"
        if chances.sum() > tolerated:
            raise ModelError(message)
        return (message,)

    def by_state(self, values: np.ndarray) -> dict[State, float]:
        """Values by node, for the states that are not on the frontier."""
        known = self.solution.kinds != FRONTIER
        return {state: float(values[number]) for state, number in self.truncated.numbers.items() if known[number]}


@lru_cache(maxsize=4)
def likely_states_of(model: Model, cycles: bool) -> LikelyStates | None:
    """Those of a model's cycles, or else of its costs; None where they cannot be solved."""
    if not isinstance(model, JumpChain) or query_of(model).scheduled_events or (model.horizon == 0 and not cycles):
        return None
    try:
        return LikelyStates(model, cycles)
    except Unsolvable:
        return None
