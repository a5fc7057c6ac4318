"""SBML files as other programs and people write them, and the chains that they are read to."""

import re

import pytest
from sbml_models import event, made, network

from arrayrqmc.models import ModelError
from arrayrqmc.models.formats.file_models import Asked, model_class, read_model, text_of
from arrayrqmc.models.formats.language.expressions import Text
from arrayrqmc.models.formulas.evaluation import evaluated
from arrayrqmc.models.graph import outcomes
from arrayrqmc.models.query import query_of

DECAY = {"A": 4}, ["A ->; k * A"], {"k": 2.0}
PACKAGE = "http://www.sbml.org/sbml/level3/version1/{}/version1"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "network.xml"


def model_of(file, **parameters):
    return model_class(Asked(text_of(file), leaps="leap" in parameters), lambda name: False)(horizon=9, **parameters)


def first_jumps(file, **parameters):
    model = model_of(file, **parameters)
    return outcomes(model, model.start())


def edited(file, *pairs):
    text = file.read_text()
    for pattern, new in pairs:
        text, count = re.subn(pattern, new, text)
        assert count
    file.write_text(text)
    return file


def reversible(file, reaction):
    def edit(model):
        model.getReaction(0).setReversible(True)
        model.getCompartment(0).setSize(2.0)

    return network(file, {"A": 4, "B": 3}, [reaction, "A -> B; 0"], {"k": 5.0}, edit=edit)


@pytest.mark.parametrize(
    ("reaction", "jumps"),
    [
        ("A -> B; k * A", {(3, 4): 20}),
        ("A -> B; k", {(3, 4): 5}),
        ("A A -> B; k * A * (A - 1) / 2 / cell", {(2, 4): 15}),
        ("A A A -> B; A * (A - 1) * (A - 2)", {(1, 4): 24}),
        ("-> B; k / (1 + (A / 2)^2.0) * exp(-B * 0)", {(4, 4): 1}),
        ("A -> B; k * A - B", {(3, 4): 20, (5, 2): 3}),
        ("A -> B; -B + k * A", {(3, 4): 20, (5, 2): 3}),
        ("A -> B; cell * (k * A - B)", {(3, 4): 40, (5, 2): 6}),
        ("A -> B; (k * A / 2 - B / 3) / (1 + A + B)", {(3, 4): 10 / 8, (5, 2): 1 / 8}),
        ("A A -> B; A * (A - 1) - k * B", {(2, 4): 12, (6, 2): 15}),
        ("A A -> B; A^2.5 - k * B", {(2, 4): 32, (6, 2): 15}),
        ("A -> ; k * (A - 1)", {(3, 3): 20, (5, 3): 5}),
        ("A -> B; piecewise(A - B, A > 1, 0)", {(3, 4): 4, (5, 2): 3}),
    ],
)
def test_a_reversible_reaction_gets_a_rate_for_each_direction(file, reaction, jumps):
    assert first_jumps(reversible(file, reaction)) == pytest.approx(jumps)
    assert ["simulated as two" in note and "r0" in note for note in query_of(model_of(file)).notes] == [True] * (
        len(jumps) - 1
    )


@pytest.mark.parametrize("law", ["k * A * (9 - A)", "(A - B) * (A - 2)", "ln(A / B)", "A / (A - B)", "k - B"])
def test_a_net_rate_that_is_no_plain_difference_is_refused(file, law):
    with pytest.raises(ModelError, match=r"line \d+: the reversible reaction 'r0' has one net rate"):
        first_jumps(reversible(file, f"A -> B; {law}"))


def prioritized(file, *events):
    def edit(model):
        for trigger, priority, assignments in events:
            made(event(model, trigger, at_trigger=False, **assignments).createPriority(), Math=priority)

    return network(file, {"X": 0, "Y": 1}, ["-> X; 1"], {"p": 2.0}, edit=edit)


def test_the_highest_priority_fires_first_also_when_another_event_sets_it_off(file):
    prioritized(file, ("X > 0", "1", {"Y": "Y + 1"}), ("X > 0", "p", {"Y": "Y * 10"}), ("Y > 9", "3", {"Y": "Y * 2"}))
    assert first_jumps(file) == {(1, 21): 1}
    assert first_jumps(file, p=0.0) == {(1, 40): 1}


def test_a_tie_in_priority_is_refused_only_where_the_order_matters(file):
    prioritized(file, ("X > 0", "0", {"Y": "Y + 1"}), ("X > 0", "0", {"Y": "Y + 2"}), ("X > 1", "0", {"Y": "0"}))
    assert first_jumps(file) == {(1, 4): 1}
    for trigger in ("X > 0", "time > 1"):
        prioritized(file, *((trigger, "0", {"Y": value}) for value in "565"))
        with pytest.raises(ModelError, match="events of the same priority"):
            first_jumps(file)
    with pytest.raises(ModelError, match="priority must not depend on a variable"):
        first_jumps(prioritized(file, ("X > 0", "Y", {"Y": "0"}), ("X > 1", "0", {"Y": "0"})))


def test_an_undeclared_t_is_the_time_and_an_event_may_change_a_constant_parameter(file):
    def edit(model):
        event(model, "t >= 2", k="7")
        model.getParameter("k").setConstant(True)

    model = model_of(network(file, *DECAY, edit=edit))
    ((time, state),) = query_of(model).scheduled_events
    assert (time, evaluated(state, model.start()).tolist()) == (2, [4, 7, 2])
    assert "'t', which is taken to be the time" in query_of(model).notes[0]


@pytest.mark.parametrize(
    "condition", ["time - k >= 1", "1 <= time - k", "k - time <= -1", "2 * time >= time + 3", "(time + 1) / k >= k"]
)
def test_a_comparison_that_is_linear_in_the_time(file, condition):
    network(file, {"A": 0}, [f"-> A; piecewise(10, {condition}, 0)"], {"k": 2.0})
    model = model_of(file)
    assert [own.time for own in query_of(model).scheduled_events] == [3]
    assert (model.jumps((0.0, 0.0)), model.jumps((0.0, 3.0))) == ([], [((1, 3), 10)])
    firings = model_class(Asked(text_of(file), Text("p", 'R{"r0"}=? [ C<=5 ]')), lambda name: False)()
    assert firings.cost((0.0, 3.0)) == (10,)


@pytest.mark.parametrize("condition", ["time * time > 4", "time - A > 1", "1 / time < 1"])
def test_other_uses_of_the_time_need_leaps(file, condition):
    with pytest.raises(ModelError, match="need tau-leaping"):
        first_jumps(network(file, {"A": 0}, [f"-> A; piecewise(10, {condition}, 0)"]))


def dividing(file, value, size=1.0):
    def edit(model):
        event(model, "B > 0", A=value)
        model.getCompartment(0).setSize(size)
        model.getSpecies("A").setHasOnlySubstanceUnits(False)

    return network(file, {"A": 1, "B": 0}, ["-> B; 1", "A ->; 0"], edit=edit)


def test_an_event_must_leave_whole_molecules(file):
    model = model_of(dividing(file, "A / 2"))
    ((halved, _),) = model.jumps(model.start())
    with pytest.raises(ModelError, match=r"an event leaves 'A' .* no whole number .* \(A=0.5, B=1\)"):
        model.jumps(halved)
    leaps = query_of(model_of(file, leap=1.0)).leaps.recurrence((), True)
    with pytest.raises(ValueError, match="no whole number"):
        leaps.step(leaps.step(leaps.start, (0.9, 0.9), 1), (0.9, 0.9), 2)
    assert first_jumps(dividing(file, "ceil(A / 2)")) == {(1, 1): 1}
    assert 1 / 49 * 49 < 1
    assert first_jumps(dividing(file, "A", size=49.0)) == {(1, 1): 1}


@pytest.mark.parametrize(
    ("value", "is_new"), [("A / 2", True), ("0.5", True), ("floor(A / 2)", False), ("A + 3", False)]
)
def test_only_a_file_that_left_fractions_has_a_new_identity(file, value, is_new):
    assert (" " in read_model(text_of(dividing(file, value, size=1.0))).identity) == is_new


@pytest.mark.parametrize("level", [(3, 1), (3, 2)])
def test_flags_that_are_left_out_mean_what_they_do_in_level_2(file, level):
    def edit(model):
        event(model, "A > 3", A="9")
        event(model, "A < 4", A="7")

    flags = "constant|boundaryCondition|fast|reversible|stoichiometry|persistent|initialValue|useValuesFromTriggerTime"
    edited(network(file, *DECAY, level, edit), (rf' ({flags}|hasOnlySubstanceUnits)="\w+"', ""))
    assert model_of(file).start() == (4,)
    assert first_jumps(file) == {(9,): 8}
    with pytest.raises(ModelError, match="hasOnlySubstanceUnits"):
        first_jumps(edited(file, ('size="1"', 'size="2"')))


@pytest.mark.parametrize("level", [(2, 4), (3, 1)])
@pytest.mark.parametrize(
    ("package", "inside"),
    [
        ("layout", ""),
        ("layout", "<p:listOfLayouts>\n<p:layout><p:wrong/></p:layout></p:listOfLayouts>"),
        ("render", '<annotation><p:listOfGlobalRenderInformation><p:x id="1"/></p:listOfGlobalRenderInformation>'),
        ("groups", "<notes>Not XHTML</notes><p:listOfGroups><p:group/></p:listOfGroups>"),
        ("fbc", "<p:listOfObjectives/>"),
    ],
)
def test_what_cannot_change_the_mathematics_is_passed_over(file, level, package, inside):
    identity = read_model(text_of(network(file, *DECAY, level))).identity
    inside += "</annotation>" * inside.count("<annotation>")
    declared = f'<sbml xmlns:p="{PACKAGE.format(package)}" p:required="false" '
    edited(file, ("<sbml ", declared), ("</model>", f"{inside}</model>"), ("<species ", '<species p:x="1" metaid="1" '))
    assert (first_jumps(file), read_model(text_of(file)).identity) == ({(3,): 8}, identity)


@pytest.mark.parametrize(("package", "required"), [("comp", "true"), ("comp", "false"), ("unheard", "true")])
def test_a_package_that_can_change_the_mathematics_is_refused_where_it_is_used(file, package, required):
    edited(network(file, *DECAY), ("<sbml ", f'<sbml xmlns:p="{PACKAGE.format(package)}" p:required="{required}" '))
    assert first_jumps(file) == {(3,): 8}
    with pytest.raises(ModelError, match=f"the package '{package}' is not supported"):
        first_jumps(edited(file, ("</model>", "<p:listOfThings/></model>")))


def test_an_error_keeps_its_line_after_what_is_passed_over(file):
    edited(
        network(file, *DECAY), ("<listOfSpecies>", "<notes>\n\n</notes><!--\n--><listOfSpecies\n>"), ("> k <", "> q <")
    )
    line = file.read_text().partition("<kineticLaw")[0].count("\n") + 1
    with pytest.raises(ModelError, match=f"line {line}: there is no species, parameter or compartment 'q'"):
        first_jumps(file)


def test_level_2_counts_in_moles_unless_it_says_otherwise(file):
    assert not query_of(model_of(network(file, *DECAY, (2, 4)))).notes
    assert (
        "in moles"
        in query_of(model_of(edited(file, (r"(?s)<listOfUnitDefinitions>.*</listOfUnitDefinitions>", "")))).notes[0]
    )
    assert not query_of(model_of(edited(file, ("<species ", '<species substanceUnits="item" ')))).notes
