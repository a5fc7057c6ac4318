"""Seeded random programs for `jumps` give the same as events as they do in Python."""

import itertools
import math
import random
import runpy
import textwrap
from contextlib import suppress

import pytest

from arrayrqmc.models.formulas.ranges import INTEGER
from arrayrqmc.models.graph import outcomes
from arrayrqmc.models.tracing.comparison import compare_events
from arrayrqmc.models.tracing.invariants import reachable_ranges
from arrayrqmc.models.tracing.translation import translated_jumps

GRID = list(itertools.product(range(-2, 5), range(-2, 4), range(3)))

MODEL = """
from arrayrqmc.models import JumpChain, changed

class Program(JumpChain):
    start = (1, 0, 2)

    def jumps(self, s):
        a, b, c = s
        i, y, extra = 0, list(s), []
        def parts():
            for part in y:
                if part != c:
                    yield part + a
{body}
        yield tuple(y), 1.0
        yield from extra
"""

NUMBERS = [
    *("{n} + {n}", "{n} - {n}", "{n} * 2", "{n} % 3", "{n} // 2", "min({n}, {n})", "max({n}, {n})", "abs({n})"),
    *("{n} if {t} else {n}", "{n} or {n}", "{n} & {n}", "y[{n} % 3]", "s[{n}]", "6 // {n}", "len(extra)"),
    *("sum(parts())", "next(parts(), {n})"),
]
TESTS = [
    *("{n} < {n}", "{n} <= {n}", "{n} == {n}", "{n} != {n}", "{n}", "not {t}", "{t} and {t}", "{t} or {t}"),
    *("any(v > {n} for v in y)", "{n} in y"),
]
SIMPLE = [
    *("a = {n}", "b += {n}", "c = {n}", "y[{n} % 3] = {n}", "y[0] += 1", "y = list(s)", "a, b = b, a"),
    *("yield changed(s, {n} % 3, {n}), 2.0", "yield (a, b, c), abs({n})", "extra.append(((b, i, c), 3.0))"),
    *("if {t}: return", "if {t} and {t}: raise ValueError"),
]
IN_LOOPS = ["if {t}: break", "if {t}: continue"]
COMPOUND = [
    "if {t}:\n{block}",
    "if {t}:\n{block}\nelse:\n{block}",
    "for i in range(2):\n{loop}",
    "for i in range(min({n}, 2)):\n{loop}\nelse:\n{block}",
    "for i in parts():\n{loop}",
]


def written(generator, template, depth, in_loop=False):
    """The template, with random code in each of its gaps."""
    text, *pieces = template.split("{")
    for piece in pieces:
        gap, rest = piece.split("}")
        if gap in ("block", "loop"):
            text += textwrap.indent(block(generator, depth - 1, in_loop or gap == "loop"), "    ")
        elif gap == "t":
            text += f"({written(generator, generator.choice(TESTS if depth > 0 else TESTS[:5]), depth - 1)})"
        elif depth > 0 and generator.random() < 0.4:
            text += f"({written(generator, generator.choice(NUMBERS), depth - 1)})"
        else:
            text += generator.choice("aabbcci0123")
        text += rest
    return text


def block(generator, depth, in_loop=False):
    templates = list(SIMPLE)
    if in_loop:
        templates += IN_LOOPS * 2
    if depth > 0:
        templates += COMPOUND * 2
    chosen = generator.choices(templates, k=generator.randint(1, 3))
    return "\n".join(written(generator, template, depth, in_loop) for template in chosen)


def reached(model, most=300):
    states = [model.start]
    for state in states:
        with suppress(ArithmeticError, LookupError, ValueError):
            new = [following for following in outcomes(model, state) if following not in states]
            states += [following for following in new if math.hypot(*following) < 1e6][: most - len(states)]
    return states


@pytest.mark.parametrize("seed", range(40))
def test_a_random_program(seed, tmp_path):
    body = textwrap.indent(block(random.Random(seed), depth=2), " " * 8)
    (tmp_path / "program.py").write_text(MODEL.format(body=body))
    model = runpy.run_path(str(tmp_path / "program.py"))["Program"]()
    compare_events(model, "jumps", translated_jumps(model, "jumps", [INTEGER] * 3).events, GRID)

    ranges, states = reachable_ranges(model), reached(model)
    for state in states:
        assert all(low <= part <= high for part, (low, high, _) in zip(state, ranges, strict=True))
    compare_events(model, "jumps", translated_jumps(model, "jumps", ranges).events, states)
