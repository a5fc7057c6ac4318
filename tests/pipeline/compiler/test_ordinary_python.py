"""Ordinary Python in a recurrence: it compiles, or is refused with its line and in our words."""

import math
import re
import textwrap

import numpy as np
import pytest
from conftest import run
from random_expressions import module_of
from scipy import stats

from arrayrqmc.models import ModelError, Recurrence
from arrayrqmc.pipeline.compiler.program import ADVANCE, build
from arrayrqmc.pipeline.compiler.variant import COSTS


def assert_steps_as_in_python(model, state):
    program, uniforms = build(model, "key", COSTS, python=False), (0.75, 0.25)
    chain, out = np.array(state, float).reshape(-1, 1), np.zeros((len(model.outputs), 1))
    arguments = program.values, chain, np.reshape(uniforms, (2, 1)), out, np.zeros(1, np.uint8), 0, 1, 1, np.inf
    assert ADVANCE.call(program.kernel, arguments) == 0
    following = model.step(state, uniforms, 1)
    np.testing.assert_allclose(chain[:, 0], following, rtol=1e-9)
    np.testing.assert_allclose(out[:, 0], model.cost(following, 1), rtol=1e-9)


class Booleans(Recurrence):
    start, horizon, uniforms_per_step = (0, 0.0), 5, 2
    outputs = tuple(f"cost {number}" for number in range(16))

    def rate(self, servers, speed=1.5):
        return servers * speed

    def step(self, state, u, j):
        return state[0] + sum(each < 0.8 for each in u), state[1] + u[0]

    def cost(self, state, j):
        busy, late = state[0] > 2, state[1] > 1.0
        return (
            *(float(busy), int(busy), bool(late), abs(busy), round(late), math.exp(busy)),
            *(sum((busy, late)), sum([busy, late]), max(busy, late), min(late, 0.5), sum(state)),
            *(any(part > 2 for part in (state[1], 1.0)), all((busy, late)), min(float("inf"), state[1])),
            *(self.rate(state[0]), self.rate(2, speed=state[1])),
        )


@pytest.mark.parametrize("state", [(0, 0.0), (0, 2.0), (3, 0.0), (3, 2.0)])
def test_booleans_generators_and_named_arguments(state):
    assert_steps_as_in_python(Booleans(), state)


class Base(Recurrence):
    shape: float = 2.0
    start, horizon, uniforms_per_step, fee = 0.0, 1, 2, 0.5

    @property
    def load(self):
        return 2.0 * self.shape

    @staticmethod
    def doubled(x):
        return 2.0 * x

    def step(self, x, u, j):
        return x + stats.beta.ppf(u[0], self.shape, 3.0)

    def cost(self, x, j):
        return x


class Tripled(Base):
    def step(self, x, u, j):
        return 3.0 * super().step(x, u, j) + super().load + super().doubled(x) + super().fee


class Shifted(Base):
    def step(self, x, u, j):
        return super().step(x + 1.0, u, j)

    def cost(self, x, j):
        return Base.cost(self, x, j) + Base.doubled(Base.fee)


class Both(Tripled, Shifted):
    """Here the `super()` of Tripled is Shifted."""


@pytest.mark.parametrize("model", [Tripled(), Both(), Both(shape=4.0)], ids=repr)
def test_the_members_of_base_classes(model):
    assert_steps_as_in_python(model, 0.5)


@pytest.mark.study
def test_a_base_class_reaches_the_workers():
    sweep = {"problem": "mean", "model": Tripled, "k": 10, "point_sets": "sobol-lms", "replications": 4}
    assert run(sweep, scheduler="processes", workers=1).estimate.item() == pytest.approx(3 * 0.4 + 4.5, rel=1e-3)


MODEL = """
import bisect
from collections import deque
RATES = {0: 1.0}
class Model(Recurrence):
    start, horizon, settings = (0, 0.0), 3, {"rate": 1.0}
    def step(self, state, u, j):
        n, x = state
        if n > 99:
"""
MODEL_END = "\n        return n + 1, x + u[0]\n    def cost(self, state, j): return state[1]\n"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("x = RATES[n]", "'RATES' is not a number, .* in a property"),
        ("x = self.settings['rate']", "the model's 'settings' is no .* in a property"),
        ("x = deque([x]).pop()", "'deque' is not"),
        ("x = math.factorial(n)", "math.factorial has no compiled version. Write it out"),
        ("x = bisect.bisect(u, x)", "bisect.bisect has no compiled version"),
        ("x = np.clip(x, 0, 1)", "'clip' does not compile for the kinds of value"),
        ("x = math.log(x, 2)", r"divide by math.log\(b\)"),
        ("x = np.exp(UINT8[n])", r"only 3 digits. Convert with float\(\)"),
        ("x = state[n]", "mixes integers and floats .* Make all its items floats"),
        ("x = sum(u[:n])", "slice must have ends that are written out"),
        ("x = min(range(2), key=lambda i: i * x)", "a lambda .* Write a loop"),
        ("x, *rest = u", "this kind of statement"),
        ("x += 10**20", "more than 64 bits"),
        ("self.count = n", "sets an attribute"),
        ("UINT8[0] = n", "changes an array"),
        ("raise ValueError(f'{x:.2f}')", "format in an f-string"),
    ],
)
def test_a_refusal_has_the_line_the_cause_and_the_mend(tmp_path, line, words):
    path = tmp_path / "refused.py"
    model = module_of(path, MODEL + textwrap.indent(line, " " * 12) + MODEL_END).Model()
    number = next(number for number, text in enumerate(path.read_text().splitlines(), 1) if line in text)
    with pytest.raises(ModelError, match=rf"\(refused.py, line {number}: {re.escape(line)}\): .*{words}") as caught:
        build(model, "key", COSTS, python=False)
    assert not re.search("numba|nopython|UniTuple|int64|Function", str(caught.value))
