"""Plain versions of the compiled loops, which step one chain at a time with the same points."""

import numpy as np

from arrayrqmc.models.base import start_of
from arrayrqmc.models.graph import outcomes
from arrayrqmc.pipeline.points import POINT_SETS
from arrayrqmc.pipeline.points.family import BLOCK, FILL, RANDOMIZE, prepare
from arrayrqmc.pipeline.streams import word


def randomized(name, k, dimensions, key, step=0, leading=0, live=None, steps=300):
    family = POINT_SETS[name]
    points = prepare(family, family.chains(k), dimensions, leading, steps, family.count is not None)
    RANDOMIZE.call(points.randomize, (points.constants, points.state, np.uint64(key), step, live or family.chains(k)))
    return points


def filled(points, indices):
    """The points with these indices, a row for each. A range takes the quick path, an array the other."""
    parts = []
    for at in range(0, len(indices), BLOCK):
        part = indices[at : at + BLOCK]
        start = part.start if isinstance(part, range) else -1
        FILL.call(points.fill, (points.state, start, np.array(part, np.uint32), len(part), points.block))
        parts.append(points.block[:, : len(part)].T.copy())
    return np.vstack(parts)


def step_points(name, k, dimensions, key, stream, step):
    points = randomized(name, k, dimensions, word(np.uint64(key), stream), step)
    return filled(points, range(POINT_SETS[name].chains(k)))


def recurrence_totals(model, name, k, key):
    """Each chain's total costs."""
    family = POINT_SETS[name]
    start = start_of(model)
    chains, finished = [(start, n, np.atleast_1d(model.cost(start, 0)) * 1.0) for n in range(family.chains(k))], []
    for j in range(1, 10**6):
        if family.sorts:
            chains.sort(key=lambda chain, j=j: model.key(chain[0], j - 1))
        points, moved = step_points(name, k, model.uniforms_per_step, key, j, j - 1), []
        for rank, (state, own, total) in enumerate(chains):
            u = tuple(points[own if family.classical else rank].tolist())
            after = model.step(state, u, j)
            total = total + np.array(model.step_cost(state, u, j)) + np.array(model.cost(after, j))
            (finished if j == model.horizon or model.stop(after, j) else moved).append((after, own, total))
        if not (chains := moved):
            return np.array([total for _, _, total in finished])
    raise AssertionError("the chains never stopped")


def jump(model, state, u, biased=False):
    """The next state by inversion in the order of the keys, and the likelihood ratio."""
    true, drawn = outcomes(model, state), outcomes(model, state, biased)
    states = sorted(drawn, key=lambda x: (model.key(x), x))
    shares = np.array([drawn[x] for x in states]) / sum(drawn.values())
    chosen = min(np.searchsorted(np.cumsum(shares), u, side="right"), len(states) - 1)
    return states[chosen], true[states[chosen]] / sum(true.values()) / shares[chosen]


def jump_states(model, name, k, key):
    """The states of all chains after each step of a chain in discrete time with a horizon."""
    states, history = [start_of(model)] * POINT_SETS[name].chains(k), []
    for j in range(model.horizon):
        if POINT_SETS[name].sorts:
            states.sort(key=lambda x: (model.key(x), x))
        points = step_points(name, k, 1, key, j, j)[:, 0]
        states = [jump(model, state, u)[0] for state, u in zip(states, points, strict=True)]
        history.append(list(states))
    return history


def cycles(model, name, k, key, biased):
    """For each cycle: whether it hit, its likelihood ratio, its length, and the sum of its mean holding times."""
    chains, ended = [(start_of(model), 1.0, 0.0, 0.0)] * POINT_SETS[name].chains(k), []
    for j in range(10**6):
        chains.sort(key=lambda chain: (model.key(chain[0]), chain[0], chain[2]))
        points, moved = step_points(name, k, 2, key, j, j), []
        for (state, weight, clock, mean), (u, v) in zip(chains, points, strict=False):
            hold, (after, ratio) = 1 / sum(outcomes(model, state).values()), jump(model, state, u, biased)
            chain = weight * ratio, clock - hold * np.log1p(-v), mean + hold
            if model.target(after) or model.returned(after):
                ended.append((model.target(after), *chain))
            else:
                moved.append((after, *chain))
        if not (chains := moved):
            return np.array(ended).T
    raise AssertionError("the cycles never ended")
