"""On random formulas: simplifying keeps the value, and ranges and facts hold what is evaluated."""

import itertools
import random

import numpy as np
import pytest

from arrayrqmc.models.formulas.evaluation import evaluated
from arrayrqmc.models.formulas.facts import Facts
from arrayrqmc.models.formulas.formula import (
    OPERATIONS,
    apply,
    condition,
    constant,
    in_order,
    lookup,
    substituted,
    variable,
)
from arrayrqmc.models.formulas.ranges import Range

STATES = np.array(list(itertools.product(range(-3, 5), range(6), (-0.5, 0.0, 0.25, 1.0, 2.0)))).T
RANGES = [Range(-3.0, 4.0, is_integer=True), Range(0.0, 5.0, is_integer=True), Range(-0.5, 2.0)]
TABLE = np.array([3.0, -1.0, 0.0, 2.0])

UNARY = ["absolute", "floor", "negation", "negation"]
BINARY = ["add", "subtract", "multiply", "minimum", "maximum", "less", "at_most", "equal", "unequal", "both", "either"]
ON_BITS = ["bit_and", "bit_or", "bit_xor"]


def random_formulas(seed, count=40):
    """Formulas that share their parts, each with its values by the plain operations. No value is rounded."""
    generator = random.Random(seed)
    made = [(variable(index), row) for index, row in enumerate(STATES)] * 2
    made += [(constant(value), np.full(STATES.shape[1], value)) for value in (0.0, 1.0, -1.0, 2.0, 0.5)]
    while len(made) < count:
        operation = generator.choice([*UNARY, *BINARY, *ON_BITS, "select", "select", "select", "lookup", "remainder"])
        size = 3 if operation == "select" else 2 if operation in BINARY + ON_BITS else 1
        operands, values = zip(*generator.choices(made, k=size), strict=True)
        if operation in (*ON_BITS, "lookup") and np.any(np.mod(values, 1)):
            continue
        if operation == "lookup":
            formula, value = lookup(TABLE, operands[0]), TABLE[np.clip(values[0], 0, 3).astype(int)]
        elif operation == "remainder":
            formula, value = operands[0] - apply("floor", operands[0] / 4) * 4, values[0] % 4
        else:
            formula, value = apply(operation, *operands), OPERATIONS[operation](*values).astype(float)
        if np.abs(value).max() < 1000 and not np.any(value * 1024 % 1):
            made.append((formula, value))
    return [formula for formula, _ in made], np.array([value for _, value in made])


@pytest.mark.parametrize("seed", range(10))
def test_simplifying_keeps_the_value(seed):
    for run in range(30):
        formulas, values = random_formulas(100 * seed + run)
        np.testing.assert_array_equal(evaluated(formulas, STATES), values)


@pytest.mark.parametrize("seed", range(10))
def test_substituting_is_evaluating_in_the_new_state(seed):
    formulas, _ = random_formulas(seed)
    moved = substituted(formulas, {0: variable(1) - 1, 1: constant(2)})
    after = [STATES[1] - 1, np.full_like(STATES[1], 2), STATES[2]]
    np.testing.assert_array_equal(evaluated(moved, STATES), evaluated(formulas, after))


@pytest.mark.parametrize("seed", range(10))
def test_facts_hold_in_every_state_that_passes_their_tests(seed):
    for run in range(30):
        formulas = in_order(random_formulas(100 * seed + run)[0])
        values, generator = evaluated(formulas, STATES), random.Random(run)
        facts, passing = Facts(RANGES), np.full(STATES.shape[1], True)
        for chosen in generator.choices(range(len(formulas)), k=4):
            holds = generator.random() < 0.5
            test = condition(formulas[chosen]) if holds else apply("negation", formulas[chosen])
            passing &= (values[chosen] != 0) == holds
            facts = facts.after(test)
            if facts is None:
                assert not passing.any()
                break
            np.testing.assert_array_equal(evaluated([facts.guard], STATES)[0], passing)
            for formula, row in zip(formulas, values[:, passing], strict=True):
                low, high, whole = facts.range(formula)
                assert ((low <= row) & (row <= high)).all(), formula
                assert not (whole and np.any(row % 1)), formula
