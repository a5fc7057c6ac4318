"""Single expressions as formulas, against Python on a grid of states."""

import functools
import itertools
import math
import operator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special

from arrayrqmc.models import JumpChain, changed
from arrayrqmc.models.formulas.evaluation import evaluated
from arrayrqmc.models.formulas.ranges import INTEGER, Range
from arrayrqmc.models.tracing.translation import translated_formulas

GRID = list(itertools.product(range(-4, 6), range(-4, 6), range(-1, 3)))
GRID_RANGES = [Range(-4.0, 5.0, True), Range(-4.0, 5.0, True), Range(-1.0, 2.0, True)]

RATES = [0.5, 1.5, 2.5, 3.5]
ROWS = [[1, 2], [3, 4], [5, 6]]
RAGGED = [[1], [2, 3], []]
ARRAY = np.arange(12.0).reshape(3, 4)
NAMED = {0: 1.0, 2: 5.0, -1: 7.0}
BY_PAIR = {(0, 1): 2.0, (1, 1): 3.0}


class Point(NamedTuple):
    x: int
    y: int
    z: int = 0

    @property
    def height(self):
        return self.x + self.y

    def moved(self, by=1):
        return self._replace(x=self.x + by)


class Mode(IntEnum):
    OFF = 0
    ON = 1


def scaled(value, factor=2, *more, shift=0, **others):
    return value * factor + shift + sum(more) + len(others)


@functools.cache
def cached(value):
    return 3 * value


# fmt: off
EXPRESSIONS = [
    lambda x, y, z: x + 2 * y - z / 4,
    lambda x, y, z: x / y,
    lambda x, y, z: x / y if y else -1,
    lambda x, y, z: (x // 3, x % 3, x // -3, x % -3),
    lambda x, y, z: divmod(x, y),
    lambda x, y, z: (x / 4 % 1, x / 4 // 0.5),
    lambda x, y, z: (x**2, x**0, 2**x, 0.5**y, x**9),
    lambda x, y, z: x**-2,
    lambda x, y, z: x**y,
    lambda x, y, z: x**0.5,
    lambda x, y, z: (x & y, x | y, x ^ y, ~x, -x, +y, x.bit_count()),
    lambda x, y, z: (x << y, x >> y),
    lambda x, y, z: (x >> 70, 1 << z + 1, x & ~(1 << z + 1)),
    lambda x, y, z: ((x > 0) & (y > 0), (x > 0) | (y > 0), (x > 0) ^ (y > 0), (x > 0) + (y > 0)),
    lambda x, y, z: (x and y, x or y, not x, (x and y) or z, x > 0 and y),
    lambda x, y, z: y and x / y,
    lambda x, y, z: (0 <= x < y <= 4, x == y != z, x - 1 == 2, x + 1 < 0.5),
    lambda x, y, z: (int(x / 2), round(x / 2), round(x / 3), float(x), bool(x), abs(x)),
    lambda x, y, z: (math.floor(x / 3), math.ceil(x / 3), math.trunc(x / 3), math.fabs(x)),
    lambda x, y, z: (math.exp(x), math.sin(x), math.cos(y)),
    lambda x, y, z: math.exp(200 * x),
    lambda x, y, z: math.log(x) + math.sqrt(y) + math.log1p(z),
    lambda x, y, z: math.log(x, y),
    lambda x, y, z: (math.comb(x, 2), math.comb(x, 0)),
    lambda x, y, z: math.comb(x, min(max(y, -1), 3)),
    lambda x, y, z: math.factorial(min(max(x, -1), 4)),
    lambda x, y, z: special.gammaln(min(abs(x), 4) + 1) + math.gcd(x % 4, y % 6),
    lambda x, y, z: (np.exp(x), np.sqrt(abs(y)), np.minimum(x, y), np.clip(x, 0, 2), np.sign(x), np.where(x, y, z)),
    lambda x, y, z: (min(x, y), max(x, y, z), min([x, 2]), max((x, y), key=abs), *min((x, y), (y, z))),
    lambda x, y, z: min(v for v in (x, y, z) if v > 0),
    lambda x, y, z: max((v for v in (x, y, z) if v > 0), default=-7),
    lambda x, y, z: (sum((x, y, z)), sum(v * v for v in (x, y) if v > z), math.prod([x, y], start=2)),
    lambda x, y, z: (any(v > 2 for v in (x, y)), all((x, y, z)), any([]), all(v for v in (x, y) if v < 2)),
    lambda x, y, z: any(4 / v > 1 for v in (x, y, z)),
    lambda x, y, z: next(i for i, v in enumerate((x, y, z)) if v == 0),
    lambda x, y, z: next((v for v in (x, y) if v > 1), -1),
    lambda x, y, z: len([v for v in (x, y, z) if v]),
    lambda x, y, z: [v for v in (x, y, z) if v > 0][-1],
    lambda x, y, z: sum(i * v for i, v in enumerate((v for v in (x, y, z) if v > 0), 1)),
    lambda x, y, z: sum(a * b for a, b in zip((x, y, z), RATES, strict=False)),
    lambda x, y, z: sum(a - b for a, b in itertools.pairwise(reversed((x, y, z)))),
    lambda x, y, z: sum(a * b for a, b in itertools.combinations((x, y, z), 2)),
    lambda x, y, z: sum(itertools.chain(map(operator.mul, (x, y), (y, z)), filter(None, (x, z)))),
    lambda x, y, z: functools.reduce(lambda a, b: 2 * a + b, (x, y, z)),
    lambda x, y, z: sum(range(min(x, 4))) + sum(range(max(y, -2), 3, 2)) + sum(range(min(x, 3), 0, -1)),
    lambda x, y, z: (*sorted((x, y, z)), *sorted([x, y, z], key=abs, reverse=True)),
    lambda x, y, z: ((x, y) == (1, 2), (x, y) != (y, x), (x, y) < (y, z), (x,) == (x, y), (x, y) == [x, y]),
    lambda x, y, z: (x in (1, y), x not in {0, z}, x in range(1, 4), x in NAMED, (x, y) in BY_PAIR, x / 2 in range(3)),
    lambda x, y, z: ((x, y, z).count(0), [1, 2, 1].count(x)),
    lambda x, y, z: (x, y, z).index(1),
    lambda x, y, z: RATES[x],
    lambda x, y, z: RATES[x] if 0 <= x < 4 else 0,
    lambda x, y, z: (x, y, z)[y],
    lambda x, y, z: ROWS[x][y],
    lambda x, y, z: sum(RAGGED[x]) + len(RAGGED[z]),
    lambda x, y, z: ARRAY[x, y] + ARRAY[z][y] + ARRAY[x].sum(),
    lambda x, y, z: NAMED[x],
    lambda x, y, z: NAMED.get(x, y) + BY_PAIR.get((x, y), 0),
    lambda x, y, z: {x: 1, y: 2, 0: 3}[z] + len({x: 1, y: 2, 0: 3}),
    lambda x, y, z: sum({v: i for i, v in enumerate((x, y, z))}.values()),
    lambda x, y, z: sum((x, y, z)[:x]) + sum((x, y, z)[y:]) + sum(RATES[z:x]),
    lambda x, y, z: changed((x, y, z), x, 9),
    lambda x, y, z: (*[x] * 2, *(y,) * 2, *[x, *[y]], sum((1,) * (z % 3))),
    lambda x, y, z: {"a": x, "b": y}["a" if z else "b"],
    lambda x, y, z: (x if y else None) or 3,
    lambda x, y, z: (x if y else None) + 1,
    lambda x, y, z: ((x if y else None) is None, (Mode.ON if x else Mode.OFF) is Mode.ON, x == Mode.ON),
    lambda x, y, z: (abs if z else math.exp)(x),
    lambda x, y, z: (w := x + y) * w,
    lambda x, y, z: scaled(x) + scaled(x, 3, y, z, shift=y, other=1) + scaled(*(x, y), **{"shift": z}),
    lambda x, y, z: functools.partial(scaled, shift=y)(x) + functools.partial(scaled, 2)(x) + cached(z),
    lambda x, y, z: (*Point(x, y).moved(by=z), Point(y=x, x=z).height, Point._make([x, y, z]).z),
    lambda x, y, z: (isinstance(x, tuple), isinstance((x, y), tuple), isinstance(x, int | float)),
    lambda x, y, z: tuple(np.array((x, y, z)) * 2 + np.array([1, 0, -1])),
    lambda x, y, z: (np.dot([1, 2, 3], (x, y, z)), *(np.array([x, y, z]) @ ARRAY), np.mean([x, y]), np.max((x, y))),
    lambda x, y, z: (np.array([x, y]) > z).sum() + np.count_nonzero((x, y)),
    lambda x, y, z: getattr(math, f"{'flo'}or")(x / 2),
]
# fmt: on


class Keyed(JumpChain):
    start = (0, 0, 0)

    def key(self, state):
        return self.expression(*state)


@pytest.mark.parametrize("ranges", [GRID_RANGES, [INTEGER] * 3], ids=["bounded", "unbounded"])
@pytest.mark.parametrize("expression", EXPRESSIONS, ids=lambda function: function.__code__.co_firstlineno)
@pytest.mark.study_where("^119")
def test_expressions_give_pythons_value_or_nan_where_it_raises(expression, ranges):
    model = Keyed()
    model.expression = expression
    values = evaluated(translated_formulas(model, "key", ranges), np.transpose(GRID)).T
    assert not np.isnan(values).all()
    for state, ours in zip(GRID, values, strict=True):
        try:
            theirs = np.array(expression(*state), ndmin=1).astype(float, casting="same_kind")
        except (ArithmeticError, LookupError, ValueError, TypeError, StopIteration):
            theirs = np.full(len(ours), np.nan)
        np.testing.assert_allclose(ours, theirs, rtol=1e-13, err_msg=str(state))
