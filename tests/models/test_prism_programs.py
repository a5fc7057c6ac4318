"""Random programs against a plain interpreter."""

import random
from collections import Counter, defaultdict

import numpy as np
import pytest
from prism_programs import OutOfRange, Program, model_of

from arrayrqmc.models import ModelError
from arrayrqmc.models.formats import formula_chain
from arrayrqmc.models.formulas.evaluation import evaluated
from arrayrqmc.models.tracing.reading import events_of
from arrayrqmc.pipeline.compiler.routine import Evaluator


def merged(jumps):
    rates = defaultdict(float)
    for state, rate in jumps:
        rates[tuple(map(float, state))] += rate
    return {state: rate for state, rate in rates.items() if rate}


def by_events(events, state, evaluate):
    values = iter(evaluate(np.array(state, dtype=float)[:, None])[:, 0])
    jumps = []
    for event in events:
        rate, new = next(values), dict(enumerate(state))
        new |= {index: next(values) for index in event.updates}
        jumps.append((new.values(), rate))
    return jumps


def compare(program, model, compiled):
    """Along a walk. Returns how many states had jumps, and how many an update out of range."""
    rng, state, seen = random.Random(0), program.start, Counter()
    assert model.start() == state
    if compiled:
        events = events_of(model).events()
        formulas = [formula for event in events for formula in (event.rate, *event.updates.values())]
        evaluate = Evaluator(formulas, len(state)) if compiled == "llvm" else lambda rows: evaluated(formulas, rows)
    for step in range(12):
        floats, expected = tuple(map(float, state)), []
        try:
            expected = [(goal, rate) for _, goal, rate in program.transitions(state)]
        except OutOfRange:
            seen["faults"] += 1
            with pytest.raises(ModelError, match=r"line \d+.* the command \[\w*\] of module m\d takes .* outside"):
                model.jumps(floats)
            assert not compiled or any(np.isnan(rate) for _, rate in by_events(events, state, evaluate))
        else:
            seen["jumps"] += bool(expected)
            assert merged(model.jumps(floats)) == pytest.approx(merged(expected))
            assert model.cost(floats)[0] == pytest.approx(program.reward(state), abs=1e-9)
            if compiled and step < 4:
                assert merged(by_events(events, state, evaluate)) == pytest.approx(merged(expected))
        anywhere = tuple(rng.random() < 0.5 if own[0] == "b" else rng.randint(0, 3) for own in program.VARIABLES)
        state = rng.choice(expected)[0] if expected and step % 2 else anywhere
    return seen


def test_random_programs_agree_with_a_plain_interpreter():
    seen = Counter()
    for seed in range(100):
        program = Program(random.Random(seed))
        seen += compare(program, model_of(program.text, "R=? [ S ]"), "numpy" if seed % 20 else "llvm")
    assert seen["jumps"] > 500
    assert seen["faults"] > 30


def test_transitions_that_are_not_multiplied_out_agree_too(monkeypatch):
    monkeypatch.setattr(formula_chain, "MOST_EVENTS", 0)
    for seed in range(100, 125):
        program = Program(random.Random(seed))
        compare(program, model_of(program.text, "R=? [ S ]"), compiled=None)
