"""Jump chains, written in many ways, give the same as formulas as they do in Python."""

import itertools
import math
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

from arrayrqmc.models import JumpChain, changed
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.models.formulas.evaluation import evaluated
from arrayrqmc.models.formulas.events import DoesNotCompile
from arrayrqmc.models.formulas.formula import NAN, in_order, variable
from arrayrqmc.models.formulas.ranges import ANY, INTEGER, Range
from arrayrqmc.models.graph import Search
from arrayrqmc.models.samples import sample_states, state_of
from arrayrqmc.models.tracing.comparison import compare_events, compare_formulas
from arrayrqmc.models.tracing.reading import events_of
from arrayrqmc.models.tracing.translation import translated_jumps

GRID = list(itertools.product(range(-4, 6), range(-4, 6), range(-1, 3)))
GRID_RANGES = [Range(-4.0, 5.0, True), Range(-4.0, 5.0, True), Range(-1.0, 2.0, True)]
METHODS = ("cost", "final_cost", "target", "stop", "returned", "score", "key")

RATES = [0.5, 1.5, 2.5, 3.5]


class Point(NamedTuple):
    x: int
    y: int
    z: int = 0

    @property
    def height(self):
        return self.x + self.y

    def moved(self, by=1):
        return self._replace(x=self.x + by)


class Walk(JumpChain):
    start = (0, 0, 0)

    def jumps(self, s):
        for i in range(3):
            if s[i] < 3:
                yield changed(s, i, s[i] + 1), 1.0 + i
            if s[i] > 0:
                yield changed(s, i, s[i] - 1), 2.0 * s[i]


class Branches(Walk):
    def jumps(self, s):
        x, y, z = s
        if x > 2:
            rate = 1.0
        elif y > 2:
            rate, z = 2.0, 0
        else:
            if z < 0:
                return
            rate = 3.0
        yield (x + 1, y, z), rate


class Exits(Walk):
    def jumps(self, s):
        for i, part in enumerate(s):
            if part < 0:
                continue
            for j in range(3):
                if s[j] == 2:
                    break
                if s[j] == 4:
                    return
                yield changed(s, i, j), 1.0 + j
            else:
                yield (9, 9, i), 0.5
                continue
            if part == 1:
                break
        else:
            yield (8, 8, 8), 0.25
        yield (7, 7, 7), 0.125


class Appended(Walk):
    def jumps(self, s):
        found = []
        for i in range(len(s)):
            after = list(s)
            if s[i] > 0:
                after[i] -= 1
                if i < 2:
                    after[i + 1] += 1
                found.append((tuple(after), s[i]))
            elif s[i] < -2:
                found += [((0, 0, 0), 1.0)]
        found.extend(((i, 0, 0), 2.0) for i in range(2) if s[i] == 0)
        return found


class Aliased(Walk):
    def jumps(self, s):
        first, second = list(s), list(s)
        chosen = first if s[0] > 0 else second
        self._raise(chosen, s[2])
        yield tuple(first), 1.0
        yield tuple(second), 2.0

    def _raise(self, parts, index):
        parts[index] += 1


class InPlace(Walk):
    def _neighbours(self, parts):
        for i, part in enumerate(parts):
            parts[i] = part + 1
            yield parts
            parts[i] -= 2

    def jumps(self, s):
        for parts in self._neighbours(list(s)):
            if parts[0] > 4:
                break
            yield tuple(parts), 1.0


class Overwritten(Walk):
    def jumps(self, s):
        x, y, z = s
        jumps = {(x + 1, y, z): 1.0, (y, y, z): 2.0}
        if z:
            jumps[2, y, z] = 3.0
        return jumps


class Accumulated(Walk):
    def jumps(self, s):
        jumps = defaultdict(float)
        for batch in (1, 2, 3):
            jumps[min(s[0] + batch, 4), s[1], s[2]] += batch
        return jumps.items()


class Filtered(Walk):
    def jumps(self, s):
        yield from ((t, 2 * rate) for t, rate in super().jumps(s) if sum(t) <= 4)
        yield from [((0, 0, 0), 1.0)] if s[0] else []


class Sliced(Walk):
    def jumps(self, s):
        i = s[2] - 1
        yield s[:i] + (s[i] - 1,) + s[i + 1 :], RATES[i]  # noqa: RUF005


class Nested(Walk):
    def jumps(self, s):
        count = 0

        def to(rate=1.0, **new):
            nonlocal count
            count += 1
            parts = dict(zip("xyz", s, strict=True))
            parts.update(new)
            return tuple(parts.values()), rate * count

        if s[0] > 0:
            yield to(x=0)
        yield to(2.0, y=s[2], z=s[1])


class Matched(Walk):
    def jumps(self, s):
        match s:
            case (0, 0, _):
                return None
            case (1 | 2, y, z) if y > z:
                return [((y, z, 0), 1.0)]
            case (x, _, 1):
                return (((x, x, x), 2.0),)
        return []


class Counted(Walk):
    __step = 2

    def jumps(self, s):
        import math as m

        head, *rest = s
        size = 1
        while size < 5:
            yield (head + size, *rest), m.exp(-size * head)
            size *= self.__step
        for lost in range(1, min(head, 3) + 1):
            yield (head - lost, *rest), lost


class Reactions(Walk):
    CHANGES = np.array([[1, 0, 0], [-1, 1, 0], [0, -2, 1]])

    def jumps(self, s):
        x = np.array(s)
        for change, rate in zip(self.CHANGES, [1.0, x[0], x[1] * (x[1] - 1) / 2], strict=True):
            if (x + change >= 0).all():
                yield tuple(x + change), rate


class Failing(Walk):
    def jumps(self, s):
        x, y, z = s
        if x == 5:
            raise ValueError(f"no {x}")
        if y > -3:
            rate = 1 / (x + 3) ** 2
        yield (x + 1, y, z), rate
        yield (x, y + 1, z), RATES[y] * z


class Searching(Walk):
    def _shortest(self, s):
        best = None
        for i, part in enumerate(s):
            if part >= 0 and (best is None or part < s[best]):
                best = i
        return best

    def jumps(self, s):
        i = self._shortest(s)
        if i is not None:
            yield changed(s, i, s[i] + 1), 1.0


WAYS = [Walk, *Walk.__subclasses__()]


@pytest.mark.parametrize("ranges", [GRID_RANGES, [INTEGER] * 3, [ANY] * 3], ids=["bounded", "whole", "any"])
@pytest.mark.parametrize("kind", WAYS, ids=lambda kind: kind.__name__)
def test_events_give_pythons_jumps_in_every_state(kind, ranges):
    events = translated_jumps(kind(), "jumps", ranges).events
    assert events
    compare_events(kind(), "jumps", events, GRID)


def test_the_comparison_notices_other_jumps():
    events = translated_jumps(Walk(), "jumps", GRID_RANGES).events
    with pytest.raises(DoesNotCompile, match="disagree in state"):
        compare_events(Walk(), "jumps", events[1:], GRID)


BUILT_IN = [kind() for name, kind in MODELS.items() if issubclass(kind, JumpChain) and name != "matrix"]
MATRIX = MODELS["matrix"](
    matrix=[[0, 1, 2, 0], [1, 0, 0, 0], [3, 1, 0, 4], [0, 0, 0, 0]],
    entries="rates",
    target_states=(3,),
    costs={"a": {1: 2.0}, "b": {2: 1.0}},
)


@pytest.mark.parametrize(
    "model",
    [*BUILT_IN, MATRIX, *(kind() for kind in WAYS if kind not in (Failing, Sliced))],
    ids=lambda model: type(model).__name__,
)
def test_every_method_holds_in_the_states_that_are_reached(model):
    chain = events_of(model)
    states = Search(model, lambda state: False, math.inf).to_depth(5).states
    for method in ("jumps", "biased_jumps"):
        compare_events(model, method, chain.events(method), states)
    for method in METHODS:
        compare_formulas(model, method, chain.formulas(method), states)
    assert len(chain.formulas("cost")) == len(model.outputs)


def test_an_event_names_only_the_variables_that_change():
    events = events_of(Walk()).events()
    assert [event.updates for event in events] == [{i: variable(i) + step} for i in range(3) for step in (1, -1)]
    assert events[1].rate is variable(0) * 2


def test_failures_are_one_more_event_and_a_negative_rate_stays():
    *events, failure = translated_jumps(Failing(), "jumps", [INTEGER] * 3).events
    states = [(0, 0, 1), (5, 0, 1), (-3, 0, 1), (0, -3, 1), (0, 4, 1), (0, 0, -1)]
    rates = evaluated([events[1].rate, failure.rate], np.transpose(states))
    assert failure.updates == {}
    np.testing.assert_array_equal(rates[1], [0, np.nan, np.nan, np.nan, np.nan, 0])
    assert rates[0, -1] == -0.5


class Polling(JumpChain):
    start = (0, 0)

    def jumps(self, state):
        at, full = state
        for station in range(20):
            if not full >> station & 1:
                yield (at, full | 1 << station), 0.05
        yield ((at + 1) % 20, full & ~(1 << at)), RATES[at % 4] / (1 + full.bit_count())


def test_checks_that_cannot_fire_are_left_out_and_independent_tests_do_not_multiply():
    events = events_of(Polling()).events()
    formulas = in_order([formula for event in events for formula in (event.rate, *event.updates.values())])
    assert len(events) == 21
    assert NAN not in formulas
    assert len(formulas) < 200


class Counter(JumpChain):
    start = 0
    outputs = ("a", "b")

    def jumps(self, n):
        yield n + 1, 1.0

    def score(self, n):
        return n % 7

    def cost(self, n):
        if n < 1000:
            return (n, 1) if n else 0

    def final_cost(self, n):
        return max(n - 1000, 0)

    def target(self, n):
        if n > 1000:
            return True

    def key_late(self, n):
        return RATES[n // 1000]


@pytest.mark.parametrize(
    ("method", "states", "expected"),
    [
        ("score", [2**53 - 1, 2**53], [[(2**53 - 1) % 7, np.nan]]),
        ("cost", [0, 5, 1000], [[0, 5, np.nan], [0, 1, np.nan]]),
        ("final_cost", [5, 1001], [[0, np.nan], [0, np.nan]]),
        ("target", [5, 1001], [[0, 1]]),
        ("returned", [0, 1], [[1, 0]]),
        ("key_late", [3999, 4000], [[3.5, np.nan]]),
    ],
)
def test_states_far_beyond_the_samples(method, states, expected):
    np.testing.assert_array_equal(evaluated(events_of(Counter()).formulas(method), [states]), expected)


class Rare(JumpChain):
    def start(self):
        return {Point(0, 0): 0.5, Point(1, 0): 0.5}

    def jumps(self, point):
        yield point.moved(), 1.0
        yield point._replace(y=point.y + 0.5), 1e-12

    def score(self, point):
        return point.height


def test_named_tuples_as_states():
    model = Rare()
    assert [event.updates for event in events_of(model).events()] == [{0: variable(0) + 1}, {1: variable(1) + 0.5}]
    assert events_of(model).formulas("key") == (variable(0) + variable(1),)
    assert repr(state_of(model, np.array([2.0, 0.5, 0.0]))) == "Point(x=2, y=0.5, z=0)"
    assert repr(state_of(Counter(), [3.0])) == "3"
    assert repr(changed(Point(1, 2), -1, 5)) == "Point(x=1, y=2, z=5)"


def test_samples_are_seeded_and_take_rare_jumps():
    states = sample_states(Rare())
    assert states == sample_states(Rare())
    assert states[0] == Point(0, 0)
    assert len(set(states)) == len(states) <= 200
    assert max(state.y for state in states) > 2


def test_threads_share_one_translation():
    model = Walk()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: events_of(model).events(), range(8)))
    assert all(events is results[0] for events in results)


def test_a_model_may_give_its_own_events():
    class Own(Walk):
        def _arrayrqmc_events(self):
            return events_of(MATRIX)

    assert events_of(Own()) is events_of(MATRIX)


def test_a_matrix_has_an_event_for_each_place_in_its_longest_row():
    assert len(events_of(MATRIX).events()) == 3
    with pytest.raises(DoesNotCompile, match="a state has 299 jumps"):
        events_of(MODELS["matrix"](matrix=np.ones((300, 300)), entries="rates")).events()
