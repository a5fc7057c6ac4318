"""SBML files, against the laws of small networks."""

import math

import numpy as np
import pytest
from conftest import assert_same_results, assert_within_errors, command, output_of, run
from sbml_models import event, made, network
from scipy import stats

from arrayrqmc.models import ModelError
from arrayrqmc.models.query import query_of
from arrayrqmc.store import StoreError
from arrayrqmc.sweeps import SweepError, check, estimate, plot_course
from arrayrqmc.sweeps.execution.serialized_models import shipped, unpacked
from arrayrqmc.sweeps.reading.sweep import load

SMALL = {"point_sets": "sobol-lms", "k": 8, "replications": 40}
ARRIVALS = {"X": 0}, ["-> X; a", "X ->; k * X"], {"a": 10.0, "k": 0.5}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "network.xml"


def model_of(file, **more):
    return load({"model": file, "horizon": 1.0} | more).points[0].model


def check_course(results, means, variances):
    results = results.sel(output="X").squeeze()
    assert_within_errors(results.time_mean, results.time_mean_std_error + 1e-12, means)
    assert_within_errors(results.time_sd, results.time_sd_std_error + 1e-12, np.sqrt(variances))
    assert (results.time_sd_std_error <= 0.02 * np.sqrt(variances) + 1e-5).all()


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1), (3, 2)])
def test_arrivals_and_decay_have_a_poisson_law(file, level):
    results = run(SMALL | {"model": network(file, *ARRIVALS, level=level), "horizon": 4})
    assert results.t.values.tolist() == pytest.approx(np.linspace(0, 4, 21))
    means = 20 * (1 - np.exp(-0.5 * results.t.values))
    check_course(results, means, means)
    assert_within_errors(results.estimate, results.std_error, means[-1])
    assert not results.attrs["warnings"]


def test_the_table_gives_standard_deviations_too(file):
    results = run(SMALL | {"model": network(file, {"X": 20}, ["X ->; X"]), "t": [0.5, 2.0], "engine": "chains"})
    left = np.exp(-results.t.values)
    check_course(results, 20 * left, 20 * left * (1 - left))


@pytest.mark.study
def test_parameters_are_swept_and_stored_and_the_model_can_travel(file, here):
    sweep = SMALL | {"model": network(file, *ARRIVALS), "t": [1, 2], "grid": {"k": [0.5, 1.0], "initial_X": [0, 7]}}
    results = run(sweep, "out.zarr")
    left = np.exp(-2 * results.k_)
    assert_within_errors(results.estimate, results.std_error, 10 / results.k_ * (1 - left) + results.initial_X * left)
    file.write_text(file.read_text().replace("<listOfSpecies>", "<!-- a remark -->\n<listOfSpecies>"))
    assert_same_results(run(sweep, "out.zarr"), run(sweep))
    assert unpacked(shipped(model_of(file, leap=0.5), "run")).model.cost((3.0,), 2) == (3.0,)
    network(file, ARRIVALS[0], ["-> X; 2 * a", "X ->; k * X"], ARRIVALS[2])
    with pytest.raises(StoreError, match="other contents of the model's file"):
        run(sweep, "out.zarr")


def test_compartments_functions_rules_and_local_parameters(file):
    def edit(model):
        model.getCompartment("cell").setSize(4.0)
        made(model.getSpecies("X"), HasOnlySubstanceUnits=False, InitialConcentration=2.5)
        made(model.getSpecies("Y"), HasOnlySubstanceUnits=False)
        made(model.getSpecies("S"), BoundaryCondition=True)
        made(model.createFunctionDefinition(), Id="hill", Math="lambda(x, k, x^2 / (k + x^2))")
        made(model.getReaction("r1").getKineticLaw().createLocalParameter(), Id="k", Value=3.0)
        made(model.createAssignmentRule(), Variable="Y", Math="X + 1")
        made(model.createInitialAssignment(), Symbol="Z", Math="2 * Y")

    species = {"X": 0, "Y": 0, "Z": 0, "S": 5}
    network(file, species, ["S -> X; k * S * hill(X, Y)", "X X -> Z; k * X * cell"], {"k": 7.0}, edit=edit)
    model = model_of(file)
    assert model.start() == (10, 7)
    assert model.final_cost((10, 7)) == (10, 14, 7, 5)
    assert dict(model.jumps((10, 7))) == pytest.approx({(11, 7): 35 * 6.25 / 9.75, (8, 8): 30.0})
    assert list(dict(model.jumps((1, 7)))) == [(2, 7)]
    other = model_of(file, parameters={"cell": 2.0, "r1_k": 1.0})
    assert (other.start(), dict(other.jumps((5, 7)))[3, 8]) == ((5, 7), 5.0)


@pytest.mark.parametrize(
    ("law", "value"),
    [
        ("X^-1 + sqrt(X) + root(3, 8)", 4.25),
        ("ln(X) + log10(100) + log(2, X) + exp(1)", math.log(4) + 4 + math.e),
        ("piecewise(1, X < 2, 2, X < 5 && !(X == 3), 3) + (X > 1)", 3),
        ("piecewise(7, xor(X > 1, X > 2, X > 3), 1) + lt(1, X, 5) + (X - 4 || false)", 8),
        ("ceil(X / 3) + floor(-0.5) + abs(-X) + factorial(X) + min(X, 2, 3) + max(X)", 35),
        ("sin(X)^2 + cos(X)^2 + tan(pi / 4) + tanh(1000 * X) + cosh(X) - sinh(X)", 3 + math.exp(-4)),
        ("rem(-7, X) + quotient(-7, X) + 10 + avogadro * 0", 6),
    ],
)
def test_the_mathematics(file, law, value):
    ((_, rate),) = model_of(network(file, {"X": 4}, [f"-> X; {law}"])).jumps((4.0,))
    assert rate == pytest.approx(value)


@pytest.mark.filterwarnings("ignore:Warning. Every replication")
@pytest.mark.parametrize("engine", ["compiled", "chains"])
@pytest.mark.study_where("chains")
def test_events_at_fixed_times_and_a_rate_that_switches(file, engine):
    def edit(model):
        event(model, "time >= 1", X="50")
        event(model, "time > 2", X="0", k="0")

    network(file, {"X": 0}, ["-> X; piecewise(a, time < 1 || time >= 2.5, 0)", "X ->; k * X"], ARRIVALS[2], edit=edit)
    sweep = SMALL | {"model": file, "engine": engine}
    results = run(sweep | {"t": [0.5, 1, 2, 2.25, 3], "control": "fitted" if engine == "compiled" else "none"})
    early, left = 20 * (1 - math.exp(-0.25)), math.exp(-0.5)
    check_course(results, np.array([early, 50, 50 * left, 0, 5]), np.array([early, 0, 50 * left * (1 - left), 0, 5]))
    assert results.exact.isnull().all()
    found = check(file, "P=? [ F<=3 X=50 ]; P=? [ G<=0.5 X<1 ]", precision=0.05)
    assert_within_errors(found.estimate, found.std_error + 1e-9, np.array([1.0, math.exp(-5)]))
    quantiles = run(sweep | {"horizon": 3, "q": [0.5, 0.9]})
    assert quantiles.cost_quantile.squeeze().values.tolist() == stats.poisson(5).ppf([0.5, 0.9]).tolist()
    with pytest.raises(ValueError, match="depends on the time"):
        check(file, "S=? [ X > 3 ]")


@pytest.mark.parametrize(
    ("options", "after"),
    [({}, (0, 13)), ({"at_trigger": False}, (0, 10)), ({"persistent": False}, (0, 5))],
)
def test_events_fire_when_their_trigger_turns_true_and_set_each_other_off(file, options, after):
    def edit(model):
        event(model, "X >= 3", X="-1")
        event(model, "X >= 3", Y="X + 10 + (X < 0)", **options)
        event(model, "X < 0", X="0")
        event(model, "Y < 1", Y="5", held_before=False)

    model = model_of(network(file, {"X": 0, "Y": 0}, ["-> X; 1"], edit=edit))
    assert model.start() == (0, 5)
    assert [model.jumps((x, 5.0))[0][0] for x in (1.0, 2.0, 3.0)] == [(2, 5), after, (4, 5)]


@pytest.mark.study
def test_a_property_in_the_species(file):
    found = check(network(file, *ARRIVALS), 'S=? [ X > 25 ]; R{"X"}=? [ I=2 ]; R{"r0"}=? [ C<=2 ]', precision=0.05)
    exact = np.array([stats.poisson.sf(25, 20), 20 * (1 - math.exp(-1)), 20])
    assert_within_errors(found.estimate, found.std_error, exact)


@pytest.mark.study
def test_leaps_follow_their_own_moments_gain_much_and_say_that_they_are_biased(file):
    network(file, {"X": 1000}, ["-> X; a * (1 + time)", "X ->; k * X"], {"a": 300.0, "k": 0.5})
    results = run(SMALL | {"model": file, "leap": 0.3, "t": [0.6, 1], "point_sets": ["mc", "sobol-lms"], "k": 12})
    moments, mean, variance = [], 1000.0, 0.0
    for time, length in (0, 0.3), (0.3, 0.3), (0.6, 0.3), (0.9, 0.1):
        born, dying = 300 * (1 + time) * length, 0.5 * length
        mean, variance = mean * (1 - dying) + born, variance * (1 - dying) ** 2 + born + dying * mean
        moments.append((mean, variance))
    for point_set in results.point_set.values:
        check_course(results.sel(point_set=point_set), *np.transpose(moments[1::2]))
    assert results.vrf.sel(point_set="sobol-lms") > 1000
    assert "Leaps of 0.3 bias the answer" in results.attrs["warnings"]
    with pytest.warns(RuntimeWarning, match="bias"):
        median = estimate(file, leap=0.3, horizon=1, k=8, q=0.5).cost_quantile
    assert abs(median - mean) < 2
    with pytest.raises(SweepError, match="need tau-leaping"):
        run({"model": file, "horizon": 1})


def test_a_leap_takes_no_count_below_0_and_conserves_sums(file):
    reactions = ["A A -> B; 3 * A * (A - 1)", "B -> A A; 4 * B", "A -> C; 2 * A"]
    leaps = query_of(model_of(network(file, {"A": 9, "B": 1, "C": 0}, reactions), leap=0.5)).leaps.recurrence((), True)
    for uniforms in np.random.default_rng(0).random((200, 2, 3)):
        a, b, c = leaps.step(leaps.step(leaps.start, uniforms[0], 1), uniforms[1], 2)
        assert min(a, b, c) >= 0
        assert a + 2 * b + c == 11


@pytest.mark.study
def test_events_under_leaps_and_a_grid_of_leaps(file):
    network(file, {"X": 0}, ["-> X; 100"], edit=lambda model: event(model, "time >= 0.7", X="3"))
    results = run(SMALL | {"model": file, "horizon": 1, "grid": {"leap": [0.25, 0.5]}})
    assert_within_errors(results.estimate, results.std_error, 33.0)


def loop(model):
    event(model, "X > 0", X="0 - 1")
    event(model, "X < 0", X="1")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: made(m.createRateRule(), Variable="a", Math="1"), "rate rule for 'a'"),
        (lambda m: made(m.createAlgebraicRule(), Math="a - 1"), "algebraic rule"),
        (lambda m: made(m.createConstraint(), Math="X < 9"), "constraint"),
        (lambda m: m.setConversionFactor("a"), "conversion factor"),
        (lambda m: made(event(m, "X > 1", X="0").createDelay(), Math="2"), "delay of the event 'e1'"),
        (lambda m: made(m.getReaction(0).getKineticLaw(), Math="rateOf(X)"), "symbol rateOf"),
        (lambda m: made(m.getReaction(0).getKineticLaw(), Math="delay(X, 1)"), "symbol delay"),
        (lambda m: made(m.getReaction(0).getKineticLaw(), Math="arcsin(X)"), "function arcsin"),
        (lambda m: made(m.getReaction(0).getKineticLaw(), Math="b"), r"line \d+: there is no species, .* 'b'"),
        (lambda m: made(m.getReaction(0).getKineticLaw(), Math="r0"), "in terms of itself"),
        (lambda m: made(m.getReaction(0).getKineticLaw(), Math="3 - X - 3.5 * (X > 0)"), "rate of the reaction 'r0'"),
        (lambda m: m.getReaction(0).unsetKineticLaw(), "no kinetic law"),
        (lambda m: m.getReaction(0).getProduct(0).setStoichiometry(0.5), "whole number"),
        (lambda m: m.getSpecies(0).setInitialAmount(0.3), "numbers of molecules"),
        (lambda m: m.getSpecies(0).setConstant(True), "changes 'X', which is constant"),
        (lambda m: m.getParameter(0).unsetValue(), "no value is given for a"),
        (loop, "keep setting each other off"),
    ],
)
def test_what_is_refused_by_name(file, edit, message):
    with pytest.raises((SweepError, ModelError), match=message):
        run(SMALL | {"model": network(file, *ARRIVALS, edit=edit), "horizon": 1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("</listOfSpecies>", "</list>"), r"line \d+, column \d+: this is not well-formed"),
        (lambda text: text.replace("<sbml", '<!DOCTYPE x [<!ENTITY a "b">]><sbml'), "DOCTYPE"),
        (lambda text: text.replace("<ci> a </ci>", "<apply><minus/>" * 9999 + "</apply>" * 9999), "nested more"),
        (lambda text: text.replace(' compartment="cell"', ""), "not valid SBML"),
        (lambda text: "<html></html>", "this is not SBML"),
    ],
)
def test_a_file_that_is_not_sound(file, change, message):
    file.write_text(change(network(file, *ARRIVALS).read_text()))
    with pytest.raises(ModelError, match=message):
        model_of(file)


def test_functions_that_double_at_each_level_are_refused_quickly(file):
    def edit(model):
        for n in range(60):
            made(
                model.createFunctionDefinition(),
                Id=f"f{n}",
                Math=f"lambda(x, f{n - 1}(x + x))" if n else "lambda(x, x)",
            )

    with pytest.raises(ModelError, match="limit"):
        model_of(network(file, {"X": 0}, ["-> X; f59(X)"], edit=edit)).start()


def test_what_a_time_course_needs_and_moles(file):
    with pytest.raises(ModelError, match="Give the parameter horizon"):
        run({"model": network(file, *ARRIVALS)})
    with pytest.raises(SweepError, match="leap is for a time course"):
        run({"model": file, "leap": 0.1, "property": "P=? [ F<=1 X>3 ]"})
    network(file, *ARRIVALS, edit=lambda model: model.setSubstanceUnits("mole"))
    assert "in moles" in run(SMALL | {"model": file, "horizon": 1, "k": 4}).attrs["warnings"]


@pytest.mark.study
def test_a_file_runs_from_the_command_line_and_is_plotted(file, here):
    network(file, *ARRIVALS)
    done = command("run", file, "--set", "horizon=2", "--set", "k=6")
    assert "sd over paths" in done.stdout
    assert "1 of 1 pilot run in" in done.stderr
    assert len(plot_course("network.zarr").lines) == 1
    output_of("report", "network.zarr")
    assert "Time course" in (here / "network.html").read_text("utf-8")


def test_a_property_cannot_read_the_time_by_a_rule(file):
    def add_clock(model):
        made(model.createParameter(), Id="late", Constant=False)
        made(model.createAssignmentRule(), Variable="late", Math="piecewise(1, time >= 5, 0)")

    with pytest.raises(SweepError, match="cannot read the time"):
        check(network(file, *ARRIVALS, edit=add_clock), "P=? [ F<=10 late=1 ]")


@pytest.mark.filterwarnings("ignore:(Note|Warning):RuntimeWarning")
def test_a_split_reaction_has_its_law_and_casts_no_doubt_on_a_verdict(file):
    def edit(model):
        model.getReaction(0).setReversible(True)
        event(model, "time - 1 > 8", A="0")

    network(file, {"A": 10, "B": 0}, ["A -> B; cell * (2 * A - B)"], edit=edit)
    found = check(file, "P<0.5 [ F=1 A>=6 ]", precision=0.05, workers=1)
    assert_within_errors(found.estimate, found.std_error, stats.binom.sf(5, 10, (1 + 2 * math.exp(-3)) / 3))
    assert found.std_error < 0.005
    assert (found.verdict, "simulated as two" in found.warning.item()) == ("true", True)


@pytest.mark.filterwarnings("ignore:(Note|Warning):RuntimeWarning")
def test_an_exact_answer_keeps_the_warning_about_moles(file):
    network(file, *ARRIVALS, edit=lambda model: model.setSubstanceUnits("mole"))
    found = check(file, 'R{"X"}=? [ I=0 ]; R{"X"}=? [ I=1 ]', precision=1e-9, seconds=1e-3, workers=1)
    assert (found.method == "exact").all()
    assert all("in moles" in warning for warning in found.warning.values)


def test_a_horizon_given_twice_is_refused(file):
    with pytest.raises(SweepError, match="both at the top and in a table"):
        load({"model": network(file, *ARRIVALS), "horizon": 10, "parameters": {"horizon": 5}})
