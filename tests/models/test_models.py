"""Bringing one's own model: what compiles, and what a mistake looks like."""

import functools
import math
import textwrap

import numpy as np
import pytest
from conftest import assert_same_results, assert_within_errors, command, run

from arrayrqmc import models
from arrayrqmc.models import JumpChain, ModelError, Recurrence
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.sweeps import SweepError

SMALL = {"problem": "mean", "point_sets": "sobol-lms", "k": 6, "replications": 20}
OFFSET = 0.5


def shifted(x):
    return x + OFFSET


class Everything(Recurrence):
    """Parameters and helpers of every kind that a step may use."""

    scale: float = 2.0
    doubled: bool = True
    mode: str = "table"
    weights: tuple[float, ...] = (1, 3)

    start = (0, 0.0)
    horizon = 3
    outputs = ("count", "sum")
    _table = np.array([[1.0, 2.0], [3.0, 4.0]])

    @property
    def factor(self):
        return self.scale * (2 if self.doubled else 1)

    @staticmethod
    def square(x):
        return x * x

    def value(self, index):
        return self._table[index, 1] if self.mode == "table" else math.exp(0.0)

    def step(self, state, u, j):
        index = models.discrete(u[0], self.weights)
        return state[0] + index, state[1] + self.factor * self.square(shifted(self.value(index)))

    def cost(self, state, j):
        return state if j == self.horizon else (0, 0.0)


def test_methods_helpers_properties_and_tables_compile():
    sweep = SMALL | {"model": Everything, "grid": {"doubled": [False, True], "mode": ["table", "one"]}}
    results = run(sweep)
    expected = 3 * np.outer([2, 4], [0.25 * 2.5**2 + 0.75 * 4.5**2, 1.5**2])
    np.testing.assert_allclose(results.estimate.sel(output="sum").squeeze(), expected)
    assert_same_results(run(sweep | {"debug": True})[["estimate", *results.data_vars]], results)


def write(here, body, base="Recurrence", settings=""):
    source = (
        f"import math, random\nfrom arrayrqmc.models import *\nclass Mine({base}):\n    start = 0.0\n    horizon = 5\n"
    )
    source += "    def cost(self, x, j=0): return 1.0 * (x != 0)\n" * ("def cost" not in body)
    (here / "mine.py").write_text(source + textwrap.indent(textwrap.dedent(body).strip("\n"), "    ") + "\n")
    (here / "mine.toml").write_text(f'problem = "mean"\nmodel = "mine.py:Mine"\nk = 6\nreplications = 4\n{settings}')
    return "mine.toml"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def step(self, x, u, j):\n    return x + u[1]", r"uses u\[1\].*uniforms_per_step = 2.*mine.py, line 8"),
        ("def step(self, x, u, j):\n    a, b = u\n    return a", "line 8.*uniforms_per_step"),
        ("def step(self, x, u, j):\n    return x, u[0]", r"step \(mine.py, line 7\) returns 2 number.*must return 1"),
        ("def step(self, x, u, j):\n    x += u[0]", "returns None"),
        ("def step(self, x, u):\n    return x", r"takes 3 .* Declare it as step\(self, state, u, j\) in a Recurrence"),
        ("def step(self, x, u, j):\n    return x + self.rat", "no attribute 'rat'.*line 8"),
        ("def step(self, x, u, j):\n    return x + random.random()", "random numbers of its own"),
        ("def step(self, x, u, j):\n    return x + len(open(__file__).name)", r"compile \(mine.py, line 8: .*'open'"),
        ("odd = {1: 2}\ndef step(self, x, u, j):\n    return x + self.odd[1]", r"compile \(mine.py, line 9: .*'odd'"),
        ("def step(self, x, u, j):\n    return x + u[0]\ndef cost(self, x, j):\n    return x, x", "each of outputs"),
        ("def step(self, x, u, j)\n    return x", "Cannot load.*SyntaxError.*line 7"),
        ("def step(self, x, u, j):\n    return exponential(u)", r"line 8.*as in u\[0\]"),
        ("a = [1]\ndef step(self, x, u, j):\n    return x + len(2 * self.a)", "other numbers compiled than in Python"),
        ("def step(self, x, u, j):\n    return random.random() if x > 99 else x", "random numbers of its own"),
        ("def step(self, x, u, j):\n    if x < 99:\n        return x + u[0]", "a branch that returns nothing"),
        ("def final_cost(self, x):\n    return 1.0", "only a JumpChain has it"),
        ("def stopped(self, x, j):\n    return True", "Name it 'stop'"),
        ("pass", "needs a method step"),
    ],
)
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_mistake_gets_a_short_message_with_the_line(here, body, message):
    with pytest.raises((SweepError, ModelError), match=message) as caught:
        run(write(here, body))
    assert len(str(caught.value)) < 450


@pytest.mark.parametrize(
    ("jumps", "message"),
    [
        ("[(x + 1, -2.0)]", "from 0.0 to 1.0 at rate -2.0"),
        ("[x + 1]", "Yield pairs"),
        ("[([x], 1.0)]", "Yield pairs"),
        ("[('up', 1.0)] if x == 0 else []", "gave 'up' as a state"),
        ("[(x + 1, 0.9)]\ncontinuous = False", "sum to 0.9, not 1"),
        ("[(x + 1, 1.0 + len(str(int(x))) + x)]", "give the model a max_rate"),
        ("[(x + 1, 2.0)]\nmax_rate = 1.5", "exceeds max_rate"),
    ],
)
def test_a_wrong_jump_is_named(here, jumps, message):
    with pytest.raises(SweepError, match=message):
        run(write(here, f"def jumps(self, x):\n    return {jumps}", base="JumpChain"))


def test_a_nan_names_the_model_and_the_step(here):
    results = run(write(here, "def step(self, x, u, j):\n    return math.nan if j == 3 and u[0] < 0.1 else x + u[0]"))
    assert all("Mine gave NaN" in text and "at step 3" in text for text in results.failure.values.flat)
    assert results.estimate.isnull().all()


def test_a_late_fraction_is_not_truncated(here):
    body = "start = 0\nhorizon = 50\ndef step(self, x, u, j):\n    return x + 0.5 if j == 45 else x + 1"
    assert "fraction at step 45" in run(write(here, body)).failure.values[0, 0]


@pytest.mark.parametrize(
    ("base", "body"),
    [
        ("Recurrence", "def step(self, x, u, j):\n    return x + u[0]\ndef stop(self, x, j):\n    return x < 0"),
        ("JumpChain", "def jumps(self, x):\n    yield x + 1, 1.0"),
    ],
)
def test_a_chain_that_never_stops_hits_the_limit(here, base, body):
    results = run(write(here, f"horizon = None\n{body}", base, "max_steps = 5000\nexact = false"))
    assert "still running after max_steps = 5,000" in results.failure.values[0, 0]
    assert results.estimate.isnull().all()


@pytest.mark.study
def test_debugging_runs_plain_python_with_print_and_pdb(here):
    body = "seen = []\ndef step(self, x, u, j):\n    self.seen.append(j)\n    if len(self.seen) == 900:\n"
    sweep = write(
        here, body + "        print('hello')\n        breakpoint()\n    return x + u[0]", settings="debug = true"
    )
    output = command("run", sweep, input="p len(self.seen) + 1\nc\n").stdout
    assert "hello" in output
    assert "(Pdb) 901" in output


def test_an_edit_to_a_helper_is_compiled_afresh(here):
    for value in (1.0, 2.0):
        (here / f"helper{value:.0f}.py").write_text(f"def rise():\n    return {value}\n")
        write(here, "def step(self, x, u, j):\n    return x + helper.rise()\ndef cost(self, x, j):\n    return x")
        (here / "mine.py").write_text(f"import helper{value:.0f} as helper\n" + (here / "mine.py").read_text())
        assert (run("mine.toml").estimate == 15 * value).all()


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("mm1", {"treshold": 3}, "Did you mean 'threshold'"),
        ("mm1", {"threshold": 2.5}, "threshold = 2.5 is not valid"),
        ("mm1", {"threshold": True}, "Give a number"),
        ("mm1", {"arrival_rate": math.nan}, "arrival_rate = nan"),
        ("mm1", {"threshold": [5, 6]}, r"under \[grid\]"),
        ("hrms", {"redundancy": [3, 4]}, "list of types = 3"),
        ("ruin", {"premium_rate": 1}, "ruin is certain"),
        ("asian", {"observations": 400}, "before time 0"),
    ],
)
def test_parameters_are_checked(name, parameters, message):
    with pytest.raises(ModelError, match=message):
        MODELS[name](**parameters)


class Counter(JumpChain):
    """Unbounded states with bounded rates, and no max_rate."""

    start = 0
    horizon = 3.0

    def jumps(self, n):
        yield n + 1, 2.0

    def final_cost(self, n):
        return n


def test_uniformization_finds_the_rate_of_an_infinite_chain():
    results = run(SMALL | {"model": Counter})
    assert_within_errors(results.estimate, 1e-9, 6.0)


def halved(method):
    @functools.wraps(method)
    def wrapper(self, x, j):
        return method(self, x, j) / 2

    return wrapper


class Priced(Recurrence):
    prices: tuple[float, ...] = (2.0,) * 100
    start, horizon = 0, 50

    def step(self, x, u, j):
        return x + 1

    @halved
    def cost(self, x, j):
        return self.prices[x]


def test_decorators_count_and_indices_are_checked():
    assert run(SMALL | {"model": Priced}).estimate == 51
    assert "IndexError" in run(SMALL | {"model": type("Longer", (Priced,), {"horizon": 200})}).failure.item()


def test_what_is_set_on_an_instance_is_not_dropped():
    model = Priced()
    model.horizon = 10
    with pytest.raises(SweepError, match="'horizon' was set on the model"):
        run(SMALL | {"model": model})
