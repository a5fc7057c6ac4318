"""Small models that take each method's rarer branches. An edit renames all their rows, so add a model instead."""

from arrayrqmc.models import JumpChain, Recurrence, exponential


class Line(JumpChain):
    """Two queues in series. The first has room for `room` customers."""

    arrival: float = 0.5
    room: int = 8
    horizon: float | None = None
    start = (0, 0)

    def jumps(self, state):
        first, second = state
        if first < self.room:
            yield (first + 1, second), self.arrival
        if first > 0 and second < self.room:
            yield (first - 1, second + 1), 1.5
        if second > 0:
            yield (first, second - 1), 2.0

    def cost(self, state):
        return state[0] + state[1]

    def target(self, state):
        return state[1] >= 6

    def returned(self, state):
        return state == (0, 0)


class Backlog(Line):
    """Its states are too many to solve, and its cost is rare."""

    arrival: float = 0.9
    room: int = 10_000

    def cost(self, state):
        return state[1] >= 12

    def target(self, state):
        return state[1] >= 45


class Spares(JumpChain):
    """Seldom, a long outage carries much of the cost."""

    continuous: bool = True
    horizon: float | None = None
    start = 0

    def jumps(self, down):
        failure = 1e-3 if down < 2 else 0.0
        repair = (0.0, 0.5, 1e-3)[down]
        yield down + 1, failure
        yield down - 1, repair
        if not self.continuous:
            yield down, 1.0 - failure - repair

    def cost(self, down):
        return down == 2

    def target(self, down):
        return down == 2


class Wide(JumpChain):
    """A pilot run cannot keep all the states of its paths."""

    continuous, horizon = False, 600
    start = (0,) * 9

    def jumps(self, state):
        for first in (min(state[0] + 1, 9), max(state[0] - 1, 0)):
            yield (first, *state[1:]), 0.5

    def cost(self, state):
        return state[0]


class Waits(Recurrence):
    """The waits in a queue, and whether one is long."""

    horizon: int | None = None
    outputs = ("wait", "long")
    uniforms_per_step = 2
    start = 0.0

    def step(self, wait, u, j):
        return max(0.0, wait + exponential(u[0], 2.0) - exponential(u[1]))

    def cost(self, wait, j):
        return wait, wait > 7.0

    def target(self, wait):
        return wait > 7.0

    def returned(self, wait):
        return wait == 0.0
