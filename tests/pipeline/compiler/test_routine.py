"""Formulas as machine code, against their plain twin."""

import numpy as np
import pytest

from arrayrqmc.models.formulas.evaluation import evaluated
from arrayrqmc.models.formulas.formula import OPERATIONS, apply, lookup, setting, variable
from arrayrqmc.pipeline.compiler.routine import Evaluator, Routine
from arrayrqmc.pipeline.guides.importance.distance import distance_to
from arrayrqmc.pipeline.guides.state_lookup import UNKNOWN, place_among

X, Y, Z = map(variable, range(3))
UNARY = {"absolute", "floor", "sqrt", "exp", "log", "log1p", "sin", "cos", "negation", "bit_count"}
EDGES = [0.0, 1.0, -1.0, 0.5, 700.0, -740.0, 800.0, np.inf, -np.inf, np.nan]


def operands(operation):
    return 1 if operation in UNARY else 3 if operation == "select" else 2


@pytest.mark.parametrize("operation", OPERATIONS)
def test_each_operation_equals_numpys(operation):
    rng = np.random.default_rng(1)
    values = np.hstack([rng.normal(0, 30, (3, 200)), rng.integers(-3, 4, (3, 100)), rng.choice(EDGES, (3, 301))])
    if "bit" in operation or "shift" in operation:
        values = np.vstack([rng.integers(-(2**30), 2**30, 601), rng.integers(0, 20, (2, 601))]).astype(float)
    formula = apply(operation, *(X, Y, Z)[: operands(operation)])
    np.testing.assert_allclose(Evaluator([formula], 3)(values), evaluated([formula], values), rtol=1e-15, atol=1e-320)


@pytest.mark.parametrize("seed", range(10))
def test_random_formulas_give_the_same_bits(seed):
    rng = np.random.default_rng(seed)
    exact = ["add", "subtract", "multiply", "minimum", "maximum", "floor"]
    exact += ["less", "equal", "unequal", "both", "either", "negation", "select"]
    made = [X, Y, Z, setting(0), setting(2), 2.5, 0.0, 1.0, lookup(rng.normal(size=5), X)]
    for operation in rng.choice(exact, 80):
        made.append(apply(operation, *(made[number] for number in rng.integers(len(made), size=operands(operation)))))
    values, settings = rng.integers(-2, 7, (3, 37)).astype(float), [0.3, 9.0, -2.0]
    np.testing.assert_array_equal(Evaluator(made[8:], 3)(values, settings), evaluated(made[8:], values, settings))


def test_a_routine_reads_all_its_rows_before_it_writes_and_shares_code_between_constants():
    rows = np.arange(32.0).reshape(2, 16)
    swap = Routine({0: Y * 3.0, 1: X})
    swap(rows, 8)
    assert rows[:, 7].tolist() == [69.0, 7.0]
    assert rows[:, 8].tolist() == [8.0, 24.0]
    assert Routine({0: Y * 7.0, 1: X}).address == swap.address


@pytest.mark.parametrize("span", [12, 10_000])
def test_states_are_found_in_a_box_and_by_hashing(span):
    rng = np.random.default_rng(span)
    states = np.unique(rng.integers(0, span, (3, 700)), axis=1).astype(float)
    known, others = states[:, ::2], np.hstack([states[:, 1::2], states + 2 * span, states - 2 * span])
    places = Evaluator([place_among(known)], 3)
    np.testing.assert_array_equal(places(known)[0], np.arange(known.shape[1]))
    assert (places(others) == UNKNOWN).all()


def test_the_distance_is_0_just_where_the_condition_holds():
    near = apply("both", apply("at_most", 5.0, X), apply("negation", apply("less", 2.0, Y)))
    condition = apply("either", near, apply("equal", Z, 20.0))
    states = np.random.default_rng(0).integers(0, 22, (3, 500)).astype(float)
    holds, distance = evaluated([condition, distance_to(condition)], states)
    x, y, z = states
    np.testing.assert_array_equal(distance, np.minimum(np.maximum(5 - x, 0) + np.maximum(y - 2, 0), abs(z - 20)))
    np.testing.assert_array_equal(holds, distance == 0)
