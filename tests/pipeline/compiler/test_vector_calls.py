"""The functions that stand in for the library's, against those."""

import math

import numpy as np
import pytest
from conftest import run

from arrayrqmc.models import Recurrence, discrete, exponential, weibull
from arrayrqmc.pipeline.compiler import functions
from arrayrqmc.pipeline.compiler.program import ADVANCE, build
from arrayrqmc.pipeline.compiler.variant import COSTS

RNG = np.random.default_rng(0)
EDGES = [0.0, 1.0, -1.0, 0.5, 2.0, -3.0, 2.5, 5e-324, 1e-300, 1e300, -1e300, math.inf, -math.inf, math.nan]


def sizes(low, high, count=3000):
    return RNG.choice([-1.0, 1.0], count) * 10.0 ** RNG.uniform(low, high, count)


ANGLES = np.concatenate([sizes(-20, 14), sizes(-1, 1), np.pi / 2 * np.arange(-99, 99), [math.inf, math.nan]])
PAIRS = np.reshape(np.meshgrid(EDGES, EDGES), (2, -1))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("sin", [ANGLES]),
        ("cos", [ANGLES]),
        ("log1p", [np.concatenate([sizes(-30, 30), sizes(-1, 0), EDGES])]),
        ("tanh", [np.concatenate([sizes(-30, 3), sizes(-1, 1), EDGES])]),
        ("hypot", np.hstack([[sizes(-308, 308), sizes(-308, 308)], [sizes(-1, 1), sizes(-1, 1)], PAIRS])),
        ("power", np.hstack([[abs(sizes(-300, 300)), sizes(-3, 0)], [abs(sizes(-1, 1)), sizes(-1, 1.7)]])),
        ("power", [sizes(-2, 2), RNG.integers(-30, 30, 3000) * 1.0]),
        ("power", PAIRS[:, (PAIRS[0] != -math.inf) | (PAIRS[1] != 0.5)]),
    ],
)
def test_each_is_within_4_ulp(name, arguments):
    ours = np.array(list(map(getattr(functions, name), *arguments)))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours, getattr(np, name)(*arguments), rtol=4 * 2.0**-52, atol=1e-323)


def test_a_power_that_can_be_exact_is():
    cases = [(float(x), float(y)) for x in range(1, 60) for y in range(9)] + [(16.0, 0.75), (2.0, -40.0), (9.0, 1.5)]
    assert [functions.power(x, y) for x, y in cases] == [x**y for x, y in cases]


class Vectorizing(Recurrence):
    rate: float = 1.0
    start, horizon, uniforms_per_step = 1.0, 3, 3

    def step(self, x, u, j):
        a = np.sin(x) + math.cos(x) + np.hypot(x, j) + np.log1p(x) + math.tanh(x) + x**1.7 + np.power(x, 0.3)
        b = weibull(u[0], 1.5, scale=x) + exponential(u[1], self.rate + 0.5 - x) + discrete(u[2], (x, 1.0))
        return 0.5 if max(0.0, a + b) > 9.0 else 1.25

    def cost(self, x, j):
        return x


def test_a_step_with_all_of_them_has_no_call_and_no_way_out(monkeypatch, tmp_path):
    monkeypatch.setenv("ARRAYRQMC_CACHE", str(tmp_path))  # Cached code cannot be looked into.
    kernel = ADVANCE._kernels[build(Vectorizing(), "key", COSTS, python=False).kernel]
    code = kernel.inspect_llvm(kernel.signatures[0])
    assert "vector.body" in code
    assert not any(f"{name}.f64" in code or f"@{name}(" in code for name in ("sin", "cos", "pow", "tanh", "hypot"))
    assert "x double> @llvm.fma" in code


@pytest.mark.study
def test_a_wrong_argument_is_still_an_error_though_its_nan_would_vanish():
    sweep = {"problem": "mean", "model": Vectorizing, "k": 6, "point_sets": "mc", "replications": 2}
    assert run(sweep).failure.item() == ""
    with pytest.MonkeyPatch.context() as patch:  # The trial in Python would find it first.
        patch.setattr("arrayrqmc.pipeline.compiler.trial._STEPS", 1)
        failure = run(sweep | {"parameters": {"rate": 0.6}}).failure.item()
    assert "exponential needs a rate of 0 or more" in failure
    assert "from the state 1.25" in failure
