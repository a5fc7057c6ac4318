"""Sample paths have the model's distribution, for every kind of model."""

from typing import NamedTuple

import numpy as np
import pytest
from conftest import assert_within_errors
from sbml_models import event, network

from arrayrqmc.models import JumpChain, Recurrence, normal
from arrayrqmc.sweeps import SweepError, paths, plot_paths

COUNT = 2000


class Counts(NamedTuple):
    arrived: int
    left: int


class Counter(JumpChain):
    """The arrivals are a Poisson process."""

    rate: float = 2.0
    count: int = 10**6
    start = Counts(0, 0)

    def jumps(self, state):
        yield Counts(state.arrived + 1, state.left), self.rate
        yield Counts(state.arrived, state.left + 1), 1.0 * (state.arrived - state.left)

    def stop(self, state):
        return state.arrived == self.count


class Uncompiled(Counter):
    def jumps(self, state):
        digits = 0
        while 10**digits <= state.arrived:
            digits += 1
        return list(super().jumps(state))


class Walk(Recurrence):
    start, horizon = 0.0, 9

    def step(self, x, u, j):
        return x + normal(u[0], 2.0, 2.0**0.5)

    def cost(self, x, j):
        return x


def check_increments(states):
    """They are independent, and their mean and variance are 2 for each unit of time."""
    increments, spans = states.diff("t"), states.t.diff("t")
    assert_within_errors(increments.mean("path"), increments.std("path") / COUNT**0.5, 2 * spans)
    squares = (increments - 2 * spans) ** 2
    assert_within_errors(squares.mean("path"), squares.std("path") / COUNT**0.5, 2 * spans)
    assert abs(np.corrcoef(increments.values.T)[0, 1]) < 4.5 / COUNT**0.5


@pytest.mark.parametrize(("model", "name"), [(Counter, "arrived"), (Uncompiled, "arrived"), (Walk, "state")])
def test_a_model_in_python(model, name):
    found = paths(model, [0, 1, 4, 9], count=COUNT)
    assert found.state.dims == ("path", "t", "variable")
    assert (found.state.sel(t=0) == 0).all()
    check_increments(found.state.sel(variable=name))


def test_a_prism_file_needs_no_property(here):
    (here / "m.prism").write_text("ctmc const double r; module m x : int; [] true -> r : (x'=x+1); endmodule")
    check_increments(paths("m.prism", [0, 0.5, 2], count=COUNT, r=2).state.sel(variable="x"))


@pytest.mark.parametrize("more", [{}, {"leap": 0.25}], ids=["exact", "leaps"])
def test_an_sbml_file(here, more):
    network(here / "m.xml", {"X": 0}, ["-> X; a"], {"a": 1.0})
    check_increments(paths("m.xml", [0, 0.6, 2], count=COUNT, a=2, **more).state.sel(variable="X"))


def test_an_event_at_a_fixed_time_shows(here):
    network(here / "m.xml", {"X": 0}, ["-> X; 1"], edit=lambda model: event(model, "time >= 1", X="50"))
    states = paths("m.xml", [0.9, 1, 2]).state
    assert states.sel(t=0.9).max() < 50 == states.sel(t=1).min() < states.sel(t=2).max()


def test_a_path_keeps_its_state_once_it_stops_and_a_seed_repeats_it():
    found = paths(Counter, [20, 30], parameters={"count": 3})
    assert found.sizes["path"] == 10
    assert (found.state.sel(variable="arrived") == 3).all()
    assert (found.state.diff("t") == 0).all()
    assert paths(Counter, 5, seed=1).equals(paths(Counter(), [5], seed=1))
    assert not paths(Counter, 5, seed=1).equals(paths(Counter, 5, seed=2))


@pytest.mark.parametrize("name", ["lindley", "asian", "series", "tandem", "mm1", "hrms", "ornstein-uhlenbeck", "ruin"])
def test_built_in_models_of_every_problem_move(name):
    states = paths(name, [0, 2, 2000] if name == "hrms" else [0, 1, 2], count=100).state
    assert np.isfinite(states).all()
    assert states.isel(t=-1).std("path").max() > 0


def test_the_plot_has_a_line_for_each_path_and_variable():
    found = paths(Counter, np.linspace(0, 3, 7), count=3)
    ax = plot_paths(found)
    drawn = np.array([line.get_ydata() for line in ax.lines])
    np.testing.assert_array_equal(drawn, found.state.transpose("variable", "path", "t").values.reshape(6, 7))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["arrived", "left"]
    assert plot_paths(found.sel(variable="left", path=0)).get_ylabel() == "left"
    with pytest.raises(SweepError, match="what paths"):
        plot_paths(found.isel(t=0))


@pytest.mark.parametrize(
    ("model", "times", "more", "message"),
    [
        (Counter, [], {}, "one or more finite numbers"),
        (Counter, [-1, 2], {}, "0 or more"),
        (Counter, "soon", {}, "times must be"),
        (Counter, 1, {"count": 0}, "count = 0 is not valid"),
        (Counter, 1, {"rat": 1}, "Did you mean 'rate'"),
        (Counter, range(1000), {"count": 10**6}, "Ask for fewer"),
        (Walk, [0.5], {}, "moves in steps"),
        (Walk, [10], {}, "beyond its horizon of 9"),
    ],
)
def test_bad_input_is_named(model, times, more, message):
    with pytest.raises(SweepError, match=message):
        paths(model, times, **more)
