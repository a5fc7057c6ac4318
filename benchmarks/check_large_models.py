"""Holds small instances of the large models against published answers, and prints the size of their events.

python benchmarks/check_large_models.py
"""

import math

import numpy as np
from large_models import (
    Cluster,
    FlexibleManufacturing,
    FutileCycle,
    Kanban,
    MapkCascade,
    Polling,
    Tandem,
    YeastPolarization,
)
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

from arrayrqmc.models.formulas.formula import in_order
from arrayrqmc.models.graph import explore
from arrayrqmc.models.tracing.reading import events_of

MODELS = (Kanban, FlexibleManufacturing, Cluster, MapkCascade, Polling, Tandem, FutileCycle, YeastPolarization)


def generator_of(model, ends=lambda state: False):
    """The reachable states, the initial one first, and the generator matrix."""
    space = explore(model, ends, limit=100_000)
    return space.states, (space.rates - sparse.diags_array(space.rates.sum(axis=1))).tocsc()


def long_run(model, reward):
    """The number of states, and the mean of a reward in the steady state."""
    states, generator = generator_of(model)
    others = spsolve(generator[1:, 1:].T, -generator[[0], 1:].toarray().ravel())
    weights = np.append(1.0, others)
    return len(states), weights @ [reward(state) for state in states] / weights.sum()


def at_horizon(model, reward, ends=lambda state: False):
    """The number of states, and the mean of a reward at the horizon."""
    states, generator = generator_of(model, ends)
    rewards = np.array([reward(state) for state in states], dtype=float)
    return len(states), expm_multiply(model.horizon * generator, rewards)[0]


def until_horizon(model):
    """The number of states, and the mean total cost. One more state, which holds the value 1, feeds the integral."""
    states, generator = generator_of(model)
    costs = sparse.csc_array([[model.cost(state)] for state in states])
    extended = sparse.block_array([[generator, costs], [None, sparse.csc_array((1, 1))]], format="csc")
    return len(states), expm_multiply(model.horizon * extended, np.append(np.zeros(len(states)), 1.0))[0]


def published_answers():
    """For some small instances: the model, the question, our states and answer, and the published ones."""
    kanban = Kanban(t=1)
    yield kanban, "throughput", long_run(kanban, lambda state: state[kanban.CARDS] < kanban.t), (160, 0.0925846346)
    plant = FlexibleManufacturing(n=2)
    yield plant, "productivity", long_run(plant, plant.cost), (810, 29.1546987997)
    cluster = Cluster(N=4)
    yield cluster, "operational", at_horizon(cluster, cluster.final_cost), (820, 99.87593254)
    yield cluster, "below minimum", at_horizon(cluster, cluster.target), (820, 3.32170686e-06)
    cascade = MapkCascade(N=2)
    yield cascade, "activated", at_horizon(cascade, cascade.final_cost), (2172, 0.3855065538)
    polling = Polling(N=3)
    yield polling, "waiting", until_horizon(polling), (36, 1.848871371)
    tandem = Tandem(c=15)
    yield tandem, "customers", at_horizon(tandem, tandem.final_cost), (496, 11.55612449)
    cycle = FutileCycle()  # This answer is from Storm 2.0.
    yield cycle, "target", at_horizon(cycle, cycle.target, ends=cycle.target), (298, 1.738153122e-07)


def main():
    for model, question, (states, answer), (their_states, their_answer) in published_answers():
        agrees = states == their_states and math.isclose(answer, their_answer, rel_tol=1e-8)
        print(f"{model!r}, {question}: {states} states, {answer:.10g}; published {their_states}, {their_answer:.10g}")
        assert agrees
    for kind in MODELS:
        chain = events_of(kind())
        formulas = [formula for event in chain.events() for formula in (event.rate, *event.updates.values())]
        for method in ("cost", "final_cost", "target", "stop", "returned", "score", "key"):
            chain.formulas(method)
        print(f"{kind()!r}: {chain.width} variables, {len(chain.events())} events, {len(in_order(formulas))} formulas")


if __name__ == "__main__":
    main()
