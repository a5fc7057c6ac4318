"""What the language means where that is easily got wrong, and what is said of a file that is wrong."""

import pickle

import pytest
from prism_programs import model_of

from arrayrqmc.models import ModelError
from arrayrqmc.models.formats.file_models import read_model, text_of
from arrayrqmc.models.formats.language.expressions import Text
from arrayrqmc.models.formats.properties.files import read_properties
from arrayrqmc.models.formulas.events import DoesNotCompile
from arrayrqmc.models.graph import outcomes
from arrayrqmc.models.tracing.reading import events_of

COUNTER = """ctmc
module m
  x : [0..2];
  [up] x < 2 -> 3 : (x' = x + 1);
endmodule
"""


def first_jumps(program, wanted="P=? [ F false ]", **constants):
    model = model_of(program, wanted, **constants)
    return outcomes(model, model.start())


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("22/7", 22 / 7),
        ("-2^2 + (2^3)^2 + 2^(3^2)", 4 + 64 + 512),
        ("10 - 2 - 3 + 8/4/2", 6),
        ("5 + round(-1.5) + ceil(0.2) + floor(-0.2)", 4),
        ("mod(-1, 5) + func(max, 1, 2, 3)", 7),
        ("log(8, 2) * pow(9, .5) * 1E-1", 0.9),
        ("!1=2 ? 1 : 2", 1),
        ("false => false => false ? 1 : false ? 2 : 3", 1),
        ("x > 0 & mod(1, x) = 0 ? 1 : 2", 2),
        ("+".join(["1"] * 5000), 5000),
    ],
    ids=lambda each: str(each)[:20],
)
def test_expressions(expression, value):
    assert first_jumps(COUNTER.replace("-> 3", f"-> {expression}")) == {(1,): pytest.approx(value)}


def test_old_keywords_unbounded_ints_and_constants_in_any_order():
    program = """stochastic  rate r = 2 * p; prob p = 0.25; const n = later + 1; const int later; const bool on = true;
    module m x : int; y : int init -n; [] on -> r : (x' = x - 1) & (y' = x); endmodule"""
    assert first_jumps(program, later=2) == {(-1, 0): 0.5}
    assert first_jumps(program, later=2, p=1.0) == {(-1, 0): 2.0}
    assert first_jumps(program, later=2, on=False) == {}
    assert model_of(program, later=2).start() == (0, -3)


def test_a_dtmc_chooses_evenly_among_commands_and_their_pairs():
    program = """probabilistic
    module a x : [0..3]; [] true -> (x'=1); [s] true -> (x'=2); [s] true -> (x'=3); [never] false -> true; endmodule
    module b y : [0..1]; [s] true -> 0.333333 : (y'=1) + 0.666666 : true; [never] true -> (y'=1); endmodule"""
    expected = {(1, 0): 1 / 3, (2, 1): 1 / 9, (2, 0): 2 / 9, (3, 1): 1 / 9, (3, 0): 2 / 9}
    assert first_jumps(program) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ("a || b || c", {(1, 1, 1): 30}),
        ("a ||| b ||| c", {(1, 0, 0): 2, (0, 1, 0): 3, (0, 0, 1): 5}),
        ("(a ||| b) |[s]| c", {(1, 0, 1): 10, (0, 1, 1): 15}),
        ("((a |[s]| b) / {s}) || c", {(1, 1, 0): 6, (0, 0, 1): 5}),
        ("a {s<-t} || b || c {s<-t}", {(1, 0, 1): 10, (0, 1, 0): 3}),
        ("(a {s<-t} |[t]| b) ||| c", {(0, 1, 0): 3, (0, 0, 1): 5}),
    ],
)
def test_process_algebra(system, expected):
    program = f"""ctmc const p=2; const q=3; const r=5; module a x : bool; [s] true -> p : (x'=true); endmodule
    module b = a [x=y, p=q] endmodule module c = a [x=z, p=r] endmodule system {system} endsystem"""
    assert first_jumps(program) == expected


def test_a_product_of_many_modules_is_multiplied_out_state_by_state():
    copies = "".join(f"module m{n} = m [x=x{n}] endmodule " for n in range(7))
    program = f"dtmc module m x : bool; [s] !x -> .5 : (x'=true) + .5 : true; [s] x -> (x'=false); endmodule {copies}"
    jumps = first_jumps(program)
    assert (len(jumps), set(jumps.values())) == (256, {1 / 256})
    with pytest.raises(DoesNotCompile, match="2,000 events"):
        events_of(model_of(program)).events()


def test_one_initial_state_may_be_given_by_a_condition_or_a_filter():
    program = "ctmc module m x : [0..9]; y : int; b : bool; [] x < 9 -> (x' = x + 1); endmodule "
    assert model_of(program + "init x * x = 49 & y = -2 & !b endinit").start() == (7, -2, 0)
    assert model_of(program + "init true endinit", "filter(state, P=? [ F b ], x=1 & y=2 & b)").start() == (1, 2, 1)
    assert model_of(program, "P=? [ F b {x=3 & y=0 & !b} ]").start() == (3, 0, 0)
    assert model_of(program, 'filter(max, P=? [ F b ], "init")').start() == (0, 0, 0)


def test_names_never_become_code_or_replace_a_models_members():
    program = """ctmc const int start = 1; const horizon = 2; const lambda = 3; const __class__ = 4; const key_a = 0;
    module m exec : [0..9] init start; [] true -> lambda * __class__ : (exec' = horizon); endmodule
    label "'); import os #" = exec = 2;"""
    model = pickle.loads(pickle.dumps(model_of(program, 'P=? [ F<=7 "\'); import os #" ]', horizon_=5)))
    assert (model.horizon, outcomes(model, model.start()), model.target((2.0,))) == (7, {(5,): 12}, True)


def test_the_letters_of_operators_can_be_names():
    program = "ctmc const R = 1; const double F = 2; module m X : [0..5]; P : [0..5]; [] true -> F : true; endmodule"
    model = model_of(program, "P=? [ X<R U<=F (P>R) ]")
    assert (model.horizon, model.stop((1.0, 0.0)), model.target((0.0, 2.0))) == (2, True, True)
    assert model_of(program, "P=? [ X X>0 ]").target((1.0, 0.0, 1.0))


def doubling(count):
    return "formula f0 = x;" + "".join(f"formula f{n + 1} = f{n} + f{n};" for n in range(count))


WRONG_MODELS = [
    ("x + 1);", "x + 1)", r"line 5, column 1: 'endmodule' cannot stand here. Expected .*';'"),
    ("x < 2", "x < $2", r"line 4, column 12: '\$' cannot stand here"),
    ("endmodule", "", "line 4, .* ends too soon"),
    ("x'", "x’", "line 4, column 22: .* straight quotes"),
    ("ctmc", "mdp", r"line 1: the model type mdp \(MDP\) is not supported"),
    ("ctmc", "// A clock\npta const c : clock;", "line 2: the model type pta"),
    ("ctmc", "", "names no type is an MDP"),
    ("-> 3", "-> sqrt(3)", "no function 'sqrt'"),
    ("-> 3", "-> 2^3^2", r"line 4, column 20: a\^b\^c can be read in two ways"),
    ("-> 3", "-> min(3)", "'min' takes two or more"),
    ("-> 3", "-> X", "line 4, column 17: there is no variable, constant or formula 'X'. Did you mean 'x'"),
    ("-> 3", "-> x - 1", r"line 4, column 3: the command \[up\] of module m has the rate -1, .* \(x=0\)"),
    ("-> 3", "-> 1 / x", "has the rate inf"),
    ("-> 3", "-> pow(10, -3)", "a negative power of an int"),
    ("x < 2", "mod(1, x) = 0", "has in its guard a mod by less than 1"),
    ("x < 2", "x", "a guard must be a condition, but is an int"),
    ("x < 2", "x & true", "'&' takes conditions"),
    ("x + 1", "4 / 2", "new value of x must be an int, but is a double"),
    ("x + 1", "x - 1", r"the command \[up\] of module m takes x to -1, outside its range \[0..2\]"),
    ("x + 1)", "1) & (x' = 2)", "sets x twice"),
    ("ctmc", "dtmc", "probabilities that sum to 3, not 1"),
    ("[0..2]", "[0..2] init 3", "starts at 3, outside"),
    ("[0..2]", "[2..0]", "is empty"),
    ("[0..2]", "[0..x]", "must not depend on a variable"),
    ("ctmc", "ctmc const N; const double T;", "no value is given for N, T. Use --const N=…,T=…"),
    ("ctmc", "ctmc const a = b; const b = a;", "defined in terms of itself"),
    ("ctmc", "ctmc const x = 1;", "'x' is declared twice"),
    ("ctmc", "ctmc init x < 2 endinit", "line 1, .* many initial states is not supported"),
    ("ctmc", "ctmc module n y : bool; [] true -> (x'=1); endmodule", "n cannot update x, which belongs to module m"),
    ("ctmc", "ctmc module n = m [up=on] endmodule", "'x' is declared twice. A copy"),
    ("ctmc", "ctmc module n = o [x=y] endmodule", "no module 'o'"),
    ("ctmc", "ctmc module n y : bool; endmodule system n endsystem", "leaves out the module m"),
    ("ctmc", "ctmc global g : bool; module a [s] true -> (g'=true); endmodule module b = a [y=z] endmodule", "global"),
    ("x < 2", "!" * 5000 + "true", "nested more than 200 deep"),
    ("ctmc", "ctmc const c = f60;" + doubling(60), "more than the limit of 200,000 terms"),
    ("ctmc", "ctmc " + "".join(f"global g{n} : bool;" for n in range(2000)), "2,001 variables"),
]


@pytest.mark.parametrize(("old", "new", "message"), WRONG_MODELS, ids=lambda each: each[:24])
def test_wrong_models(old, new, message):
    with pytest.raises(ModelError, match=message):
        first_jumps(COUNTER.replace(old, new))


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ("\nP=? [ F P>0.5 [ F<=1 x=2 ] ]", "line 2, column 1: nested operators"),
        ("S=? [ P>=0.9 [ X x=1 ] ]", "nested operators"),
        ("P=? [ F G x=2 ]", r"temporal operators \(LTL\)"),
        ("P=? [ F<=9 (x=0 U x=1) ]", r"temporal operators \(LTL\)"),
        ("P=? [ F x=1 ] / P=? [ F x=2 ]", "combined operators"),
        ("P=? [ F x=1 ]\n * 2", "an expression around an operator"),
        ("1 - P=? [ F x=1 ]", "an expression around an operator"),
        ("multi(P>0.5 [ F x=1 ], P>0.5 [ F x=2 ])", "multi-objective"),
        ("A [ G x<3 ]", "path quantifiers"),
        ("R=? [ C ]", "total reward"),
        ('filter(state, R=? [ C ], "init")', "total reward"),
        ('filter(forall, "init" => P>0 [ F x=1 ])', "an expression around an operator"),
        ("filter(state, P=? [ F x=1 ], x=0) + 1", "an expression around an operator"),
        ("filter(state, P=? [ F x= ], x=0)", "']' cannot stand here"),
        ("x = 2", "a property begins with P"),
        ("filter(max, P=? [ F x=2 ])", "a filter over many states"),
        ("filter(count, P>0 [ F x=2 ], x=1)", r"filter\(count"),
        ("filter(state, P=? [ F x=2 ], x=7)", "no state meets"),
        ("P=? [ F<=3 x= ]", "line 1, column 15: ']' cannot stand here. Expected an expression"),
        ("P=? [ F<=T x=2 ]", "'T'. If it is meant as a constant, give it a value"),
        ("const double T;\nP=? [ F<=T x=2 ]", "no value is given for T"),
        ("P=? [ F<=x x=2 ]", "must not depend on a variable"),
        ("P=? [ F[2,1] x=2 ]", "is empty"),
        ("P=? [ F<=-1 x=2 ]", "0 or more"),
        ("P>2 [ F x=2 ]", "between 0 and 1"),
        ('P=? [ F "ful" ]', 'no label "ful"'),
        ("R=? [ I=1 ]", "has no rewards"),
        ("T=? [ F x=3 ]", r"infinite, since the chain can come to the state \(x=0\)"),
        ("// nothing", "has no property"),
    ],
)
def test_wrong_properties(wanted, message):
    with pytest.raises(ModelError, match=message):
        first_jumps(COUNTER, wanted)


def test_a_file_of_properties_needs_no_semicolons():
    text = """const int n = 1 +
      1;  "a": P=? [ F
         x = n ] // no; more
    "b" :
      R{"r"}=?
      [ S ]
    label "c" = x > 0;
    S=? [ "c" ]; T=? [ F "c" ]"""
    titles = [statement.title for statement in read_properties(Text("m.props", text)).statements]
    assert titles == ["a", "b", 'S=? [ "c" ]', 'T=? [ F "c" ]']


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "shift_jis"])
def test_encodings_comments_and_line_ends_change_nothing(tmp_path, encoding):
    comment = "// 表 ―" if encoding == "shift_jis" else "// Zähler – 5 µs"
    (tmp_path / "m.SM").write_bytes(COUNTER.replace("\n", f" {comment}\r\n").encode(encoding))
    assert read_model(text_of(tmp_path / "m.SM")).identity == read_model(Text("m.prism", COUNTER)).identity
    assert read_model(Text("m.prism", COUNTER.replace("3", "4"))).identity != read_model(Text("m.sm", COUNTER)).identity


def test_a_file_that_is_too_large_is_not_read(tmp_path):
    (tmp_path / "m.prism").write_text(COUNTER + " " * (2 << 20))
    with pytest.raises(ModelError, match="limit of 2 MiB"):
        text_of(tmp_path / "m.prism")
