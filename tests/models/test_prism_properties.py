"""What a property asks: how it may be written, from which state, and what the graph alone answers."""

import pytest
from prism_programs import model_of

from arrayrqmc.models import ModelError
from arrayrqmc.models.formats.file_models import question_in, reading_of
from arrayrqmc.models.formats.properties.reachability import evident_value
from arrayrqmc.models.graph import explore
from arrayrqmc.models.query import query_of

LETTERS = ["R", "U", "W", "F", "G", "X", "P", "S", "T", "C", "I", "A", "E", "LRA", "min", "filter", "rate"]
COIN = """dtmc module coin x : [0..3]; seen : bool;
[] x < 2 -> 0.5 : (x' = x + 1) & (seen' = true) + 0.5 : (x' = 3) & (seen' = true); endmodule
rewards true : x + 7; endrewards"""
LOOPS = """module m x : [0..9]; y : [0..5];
[] x = 0 -> 0.3 : (x' = 1) + 0.5 : (x' = 2) + 0.2 : (x' = 5);
[] x = 2 -> (x' = 3); [] x = 3 | x = 4 -> (x' = 7 - x) & (y' = mod(y + 1, 3));
[] x = 5 -> (x' = 6); [] x = 6 -> 0.5 : (x' = 5) + 0.5 : (x' = 0); endmodule"""


def meaning(program, wanted):
    chain = question_in(model_of(program, wanted)).chain
    return chain.start, chain.methods, chain.horizon, chain.complement


@pytest.mark.parametrize(
    "wanted",
    [
        "P=? [ F<=1 @>=7 ]",
        "P=? [ G[1,2] @-1<3 ]",
        "P=? [ @>0 U<=2 @=3 ]",
        "P=? [ @<5 W @*2>3 ]",
        "P=? [ @=1 R>=2 @=3 ]",
        "P=? [ (@>0) U (@=3) ]",
        "P=? [ X @>1 ]",
        "S=? [ @>1 ]",
        "T=? [ F @>1 ]",
        "filter(state, P=? [ F<=2 @=3 ], @=2)",
    ],
)
def test_a_word_of_the_language_can_be_a_name(wanted):
    def named(name):
        return meaning(
            f"ctmc module m {name} : [0..9]; [] {name}<9 -> ({name}'={name}+1); endmodule", wanted.replace("@", name)
        )

    for name in LETTERS:
        assert named(name) == named("n"), name


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("P=? [ (F x=1) ]", "P=? [ F x=1 ]"),
        ("(P=? [ ((x=0 U<=2 (x=1))) ])", "P=? [ x=0 U<=2 x=1 ]"),
        ("P=? [ !(G<=3 x=1) ]", "P=? [ F<=3 x!=1 ]"),
        ("P=? [ !(x=1) U x=2 ]", "P=? [ x!=1 U x=2 ]"),
        ("P=? [ !(X x=1) ]", "P=? [ X x!=1 ]"),
        ("T=? [ (F x>1) ]", "T=? [ F x>1 ]"),
        ("R=? [ LRA ]", "R=? [ S ]"),
        ("filter(print, P=? [ F x=2 ], x=1)", "P=? [ F x=2 ]"),
        ("filter(printall, P=? [ F x=2 ])", "P=? [ F x=2 ]"),
        ("filter(state, P=? [ F x=2 ], x=0)", "P=? [ F x=2 ]"),
        ("filter(max, P=? [ F x=2 ], x=1)", "P=? [ F x=2 {x=1 & seen} ]"),
    ],
)
def test_properties_that_mean_the_same(written, plain):
    assert meaning(COIN, written) == meaning(COIN, plain)


def test_only_a_filter_that_prints_another_state_has_a_new_identity():
    def words(wanted):
        return len(reading_of(type(model_of(COIN, wanted))).identity.split())

    assert words("filter(print, P=? [ F x=2 ], x=1)") > words("P=? [ F x=2 ]")
    assert words('filter(print, P=? [ F x=2 ], "init")') == words("filter(min, P=? [ F x=2 ], x=1)") == 3


def test_a_filter_ranges_over_the_reachable_states():
    with pytest.raises(ModelError, match="among those that the model can reach"):
        meaning(COIN, "filter(state, P=? [ F x=2 ], x=1 & !seen)")
    with pytest.raises(ModelError, match="a filter over many states"):
        meaning(COIN, "filter(state, P=? [ F x=2 ], seen)")
    assert meaning(COIN + " init x<2 & !seen endinit", "P=? [ F x=2 {x=2} ]")[0] == (2, 1)


def test_a_filter_beyond_the_search_is_not_answered_silently():
    program = "ctmc module m x : int; odd : bool; [] true -> (x' = x + 2); endmodule"
    assert not query_of(model_of(program, "P=? [ F<=1 x>9 {x=8 & !odd} ]")).notes
    model = model_of(program, "P=? [ F<=1 x>9 {x=7 & !odd} ]")
    assert model.start() == (7, 0)
    assert "only if the model can reach that state" in query_of(model).notes[0]
    with pytest.raises(ModelError, match="a filter over many states"):
        meaning(program, "P=? [ F<=1 x>9 {x=8} ]")


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
@pytest.mark.parametrize("path", ["F x=1", "G x!=1", "y<5 U x=1", "x!=1 W false", "F>=2 x=1"])
def test_a_path_stops_where_it_can_only_go_round_without_the_goal(kind, path):
    model = model_of(f"{kind} {LOOPS}", f"P=? [ {path} ]")
    states = explore(model, lambda state: False, limit=100).states
    assert {state[0] for state in states if model.stop(state) and state[0] != 1} == {2, 3, 4}
    assert all(model.stop(state) for state in states if state[0] in (2, 3, 4))


def test_a_chain_with_no_such_loop_is_left_as_it_is():
    assert not model_of(COIN, "P=? [ F x=0 & seen ]").stop((1.0, 1.0))
    assert not model_of(f"dtmc {LOOPS}", "P=? [ F<=9 x=1 ]").stop((3.0, 0.0))


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
@pytest.mark.parametrize(
    ("wanted", "value"),
    [
        ("P=? [ F<=0 x=1 ]", 0),
        ("P=? [ F<=0 x=0 ]", 1),
        ("P=? [ F=0 x=0 ]", 1),
        ("P=? [ G<=0 x=0 ]", 1),
        ("P=? [ G x=1 ]", 0),
        ("P=? [ x=1 U x=2 ]", 0),
        ("P=? [ F<=5 x=1 & !seen ]", 0),
        ("P=? [ G seen | x=0 ]", 1),
        ("T=? [ F x=0 ]", 0),
        ("R=? [ I=0 ]", 7),
        ("R=? [ C<=0 ]", 0),
        ("P=? [ F<=1 x=1 ]", None),
        ("P=? [ F[1,2] x=0 & !seen | x=3 ]", None),
        ("P=? [ X x=1 ]", None),
        ("R=? [ I=1 ]", None),
        ("R=? [ F x>1 ]", None),
        ("S=? [ x=0 ]", None),
    ],
)
def test_values_that_need_no_run(kind, wanted, value):
    assert evident_value(question_in(model_of(COIN.replace("dtmc", kind), wanted)).chain) == value


def test_a_deadlock_beyond_the_goal_does_not_make_a_time_infinite():
    model = model_of(COIN, "T=? [ F x=0 ]")
    assert len(explore(model, lambda state: False, limit=100).states) == 4
