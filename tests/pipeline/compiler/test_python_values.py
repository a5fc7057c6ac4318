"""Random expressions give Python's value or an error with their line, in both engines that compile.

ARRAYRQMC_TEST_EXPRESSIONS=2000 tries that many in each.
"""

import itertools
import random
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from random_expressions import (
    FLOATS,
    HEAD,
    INTEGERS,
    LONG_INTEGERS,
    TABLES,
    Unfair,
    agree,
    comparable,
    count,
    expression,
    in_python,
    is_plain,
    module_of,
)

from arrayrqmc.models.formulas.events import DoesNotCompile
from arrayrqmc.models.formulas.ranges import ANY, Range
from arrayrqmc.models.tracing.translation import failing_places, translated_formulas
from arrayrqmc.pipeline.compiler.program import build
from arrayrqmc.pipeline.compiler.routine import Evaluator
from arrayrqmc.pipeline.compiler.variant import COSTS
from arrayrqmc.pipeline.engines.recurrence.faults import traced_step
from arrayrqmc.pipeline.errors import SimulationError

IN_A_MODEL, POINTS = 60, 40
NAMES = {}
exec(HEAD, NAMES)
NAMES["self"] = type("Tables", (), {name.lower(): NAMES[name] for name in TABLES})
ALL_TABLES = TABLES + [f"self.{name.lower()}" for name in TABLES]
MEMBERS = "".join(f"    {name.lower()} = {name}\n" for name in TABLES)


def cases(source, integers):
    """Without end: an expression, and points (a, b, x, y) with Python's values there."""
    while True:
        parts, found = expression(source, ALL_TABLES), {}
        for _ in range(POINTS):
            at = (*source.choices(integers, k=2), *source.choices(FLOATS, k=2))
            with suppress(Unfair):
                found[at] = in_python(parts, NAMES | dict(zip("abxy", at, strict=True)))
        found = comparable(parts[-1], found)
        if len(found) > POINTS / 4:
            yield parts[-1], found


def judge(tally, wrong, text, at, values, ours, names_line):
    """`ours` is None for a failure."""
    tally["failures" if ours is None else "values"] += 1
    if ours is None:
        has_reason = values is None or not is_plain(values) or any(each in text for each in ("**", "pow", "<<"))
        is_right = has_reason and names_line
    else:
        is_right = values is not None and agree(text, ours, values)
    if not is_right:
        wrong.setdefault(text, f"{text} at {at}: {ours}, and in Python {values}")


def recurrence_of(path, texts):
    """Its step from the state (number, a, b, x, y), with the integers by their places in a table, costs that one."""
    lines = [f"        if number == {number}: return 1.0 * ({text})\n" for number, text in enumerate(texts)]
    return module_of(
        path,
        f"EDGES = {INTEGERS + LONG_INTEGERS}\nclass Model(Recurrence):\n{MEMBERS}"
        "    start, horizon = (-1, 0, 0, 0.0, 0.0), 1\n"
        "    def step(self, state, u, j): return state\n"
        "    def step_cost(self, state, u, j):\n"
        "        number, a, b, x, y = state[0], EDGES[state[1]], EDGES[state[2]], state[3], state[4]\n"
        f"{''.join(lines)}        return 0.0\n",
    ).Model()


@pytest.mark.parametrize("seed", range(-(-count(IN_A_MODEL) // IN_A_MODEL)))
@pytest.mark.study
def test_a_recurrence_gives_pythons_value_or_names_the_line(tmp_path, seed):
    integers = INTEGERS + LONG_INTEGERS
    batch = list(itertools.islice(cases(random.Random(seed), integers), IN_A_MODEL))
    model = recurrence_of(tmp_path / "recurrence.py", [text for text, _ in batch])
    program, tally, wrong = build(model, "key", COSTS, python=False), Counter(), {}
    for number, (text, found) in enumerate(batch):
        for (a, b, x, y), values in found.items():
            chain, out = np.array([[number], [integers.index(a)], [integers.index(b)], [x], [y]]), np.zeros((1, 1))
            try:
                traced_step(model, program, chain, np.full((1, 1), 0.5), out, np.zeros(1, np.uint8), 0, 1, 1, np.inf)
                ours, names_line = out.item(), False
            except SimulationError as error:
                ours, names_line = None, f"if number == {number}:" in str(error)
            judge(tally, wrong, text, (a, b, x, y), values, ours, names_line)
    print(tally)
    assert not wrong, "\n".join(wrong.values())
    assert tally["values"] > 5 * tally["failures"] > 0


@pytest.mark.parametrize("seed", range(-(-count(4 * IN_A_MODEL) // IN_A_MODEL)))
@pytest.mark.study_where("[1-9]")
def test_a_jump_chain_gives_pythons_value_or_names_the_line(tmp_path, seed):
    batch = list(itertools.islice(cases(random.Random(f"jumps {seed}"), INTEGERS), IN_A_MODEL))
    keys = [
        f"    def key_{number}(self, state):\n        a, b, x, y = state\n        return {text}\n"
        for number, (text, _) in enumerate(batch)
    ]
    module = module_of(
        tmp_path / "chain.py", f"class Model(JumpChain):\n{MEMBERS}    start = (0, 0, 0.0, 0.0)\n{''.join(keys)}"
    )
    model, formulas, tally, wrong = module.Model(), {}, Counter(), {}
    integers = Range(float(min(INTEGERS)), float(max(INTEGERS)), is_integer=True)
    ranges = [integers, integers, ANY, ANY]
    for number in range(len(batch)):
        try:
            (formulas[number],) = translated_formulas(model, f"key_{number}", ranges)
        except DoesNotCompile as refusal:
            assert f"chain.py, line {getattr(model, f'key_{number}').__code__.co_firstlineno + 2})" in str(refusal)
            assert "translation raised" not in str(refusal)
    evaluator = Evaluator(list(formulas.values()), 4)
    for row, number in enumerate(formulas):
        (text, found), line = batch[number], getattr(model, f"key_{number}").__code__.co_firstlineno + 2
        results = evaluator(np.transpose(list(found)).astype(float))[row]
        for (at, values), ours in zip(found.items(), results, strict=True):
            places = failing_places(model, f"key_{number}", ranges, at) if np.isnan(ours) else None
            judge(
                tally, wrong, text, at, values, None if np.isnan(ours) else ours, places == [f"chain.py, line {line}"]
            )
    print(tally, len(formulas))
    assert not wrong, "\n".join(wrong.values())
    assert tally["values"] > 2 * tally["failures"] > 0
