"""What has no translation is refused, with its line and the reason."""

import importlib.util
import inspect
import linecache
import math
import random

import numpy as np
import pytest

from arrayrqmc.models import JumpChain
from arrayrqmc.models.formulas.events import DoesNotCompile
from arrayrqmc.models.formulas.formula import constant, variable
from arrayrqmc.models.tracing import paths
from arrayrqmc.models.tracing.reading import events_of

GENERATOR = np.random.default_rng(1)
TABLE = np.arange(4.0)


class Base(JumpChain):
    start = 0

    def check(self):
        self.calls, self.seen = 0, []

    def jumps(self, n):
        yield n + 1, 1.0

    def _count(self):
        self.calls += 1


class While(Base):
    """the length of a while loop depends on the state"""

    def jumps(self, n):
        size = 1
        while size < n:  # here
            size *= 2
        yield n + 1, size


class LongRange(Base):
    """the length of a range depends on the state"""

    def jumps(self, n):
        yield n + 1, 1.0
        for lower in range(n):  # here
            yield lower, 1.0


class Assigns(Base):
    """an object that outlasts the call"""

    def jumps(self, n):
        self.last = n  # here
        yield n + 1, 1.0


class Appends(Base):
    """an object that outlasts the call"""

    def jumps(self, n):
        self.seen.append(n)  # here
        yield n + 1, 1.0


class Counts(Base):
    """an object that outlasts the call"""

    def jumps(self, n):
        self._count()  # here
        yield n + 1, 1.0


class Random(Base):
    """random numbers"""

    def jumps(self, n):
        yield n + 1, random.random()  # here


class RandomFromNumpy(Base):
    """random numbers"""

    def jumps(self, n):
        yield n + 1, GENERATOR.exponential(n + 1)  # here


def noise():
    return random.random()


class HiddenRandom(Base):
    """another result each time"""

    def jumps(self, n):
        yield n + 1, noise()  # here


class Tries(Base):
    """the statement 'try'"""

    def jumps(self, n):
        try:  # here
            yield n + 1, 1 / n
        except ZeroDivisionError:
            yield 1, 1.0


class Foreign(Base):
    """lgamma() has no translation"""

    def _rate(self, n):
        return math.lgamma(n + 3)  # here

    def jumps(self, n):
        yield n + 1, self._rate(n)


class Fraction(Base):
    """a divisor that may not be a whole number"""

    def jumps(self, n):
        yield n + 1, 1 + n // 0.1  # here


class Twice(Base):
    """an iterator is used twice"""

    def jumps(self, n):
        rates = (n + k for k in (1, 2))
        yield n + 1, sum(rates)
        yield n + 2, sum(rates)  # here


class NumpysTruth(Base):
    """two truth values from NumPy"""

    def jumps(self, n):
        yield (n + 1) % 4, 1 + ((TABLE[n] > 0) + (TABLE[n] > 1))  # here


class Many(Base):
    """more than 2,000 events"""

    def jumps(self, n):
        for step in range(2001):
            yield n + step, 1.0  # here


class Growing(Base):
    """differ in shape"""

    start = (0,)

    def jumps(self, queue):  # here
        yield (*queue, 0), 1.0


class Huge(Base):
    """2^53 or more"""

    def jumps(self, n):  # here
        yield 1000 * n + 1, 1.0


class FloatIndex(Base):
    """disagree in state 0"""

    def jumps(self, n):  # here
        yield n + 1, (1.0, 2.0)[n / 1]


@pytest.mark.parametrize("kind", Base.__subclasses__(), ids=lambda kind: kind.__name__)
def test_a_refusal_has_the_class_the_line_and_the_reason(kind):
    lines, first = inspect.getsourcelines(kind)
    line = first + next(number for number, text in enumerate(lines) if text.endswith("# here\n"))
    with pytest.raises(DoesNotCompile) as refusal:
        events_of(kind()).events()
    assert str(refusal.value).startswith(
        f"{kind.__name__}.jumps does not compile (test_event_refusals.py, line {line})"
    )
    assert kind.__doc__ in str(refusal.value)


def test_cases_that_multiply_run_out_of_work(monkeypatch):
    class Doubling(Base):
        def score(self, n):
            return len(tuple(k for k in range(40) if n >> k & 1))

    monkeypatch.setattr(paths, "_MOST_WORK", 20_000)
    with pytest.raises(DoesNotCompile, match="too many steps or cases"):
        events_of(Doubling()).formulas("score")


def test_one_refusal_leaves_the_other_methods():
    chain = events_of(While())
    for _ in range(2):
        with pytest.raises(DoesNotCompile):
            chain.events()
    assert chain.formulas("score") == (variable(0),)


SOURCE = """
import math
from arrayrqmc.models import JumpChain

class Queue(JumpChain):
    start = 0

    def jumps(self, n):
        yield n + 1, math.fabs(2.0) if n != 5000 else 2.0
"""


def imported(path):
    path.write_text(SOURCE)
    spec = importlib.util.spec_from_file_location("queue_model", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.Queue


def test_an_edit_after_the_import_is_refused(tmp_path):
    kind = imported(tmp_path / "model.py")
    (tmp_path / "model.py").write_text(SOURCE.replace("else 2.0", "else 3.0"))
    with pytest.raises(DoesNotCompile, match=r"model.py, line 8.*has changed"):
        events_of(kind()).events()


def test_comments_and_moved_lines_are_no_edit(tmp_path):
    kind = imported(tmp_path / "model.py")
    (tmp_path / "model.py").write_text("# A queue.\n\n" + SOURCE)
    assert events_of(kind()).events()[0].rate is constant(2.0)


def test_code_without_source_is_refused():
    names = {"__name__": __name__}
    exec(SOURCE, names)
    with pytest.raises(DoesNotCompile, match="not available"):
        events_of(names["Queue"]()).events()


def test_a_notebooks_cell_compiles(monkeypatch):
    """A notebook keeps a cell's source in memory, and compiles its statements one by one."""
    names, start = {"__name__": __name__}, SOURCE.index("class")
    monkeypatch.setitem(linecache.cache, "<cell>", (len(SOURCE), None, SOURCE.splitlines(keepends=True), "<cell>"))
    exec(SOURCE[:start], names)
    exec(compile("\n" * SOURCE[:start].count("\n") + SOURCE[start:], "<cell>", "exec"), names)
    assert events_of(names["Queue"]()).events()[0].rate is constant(2.0)
