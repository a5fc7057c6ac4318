"""A damaged file gives a model or one of our own errors. ARRAYRQMC_TEST_MUTATIONS sets how many of each kind."""

import os
import random
from collections import Counter

import mutations
import pytest
from conftest import ROOT
from prism_programs import Program
from sbml_models import event, made, network

from arrayrqmc.models import ModelError
from arrayrqmc.models.formats.file_models import Asked, model_class, parameter_names, question_in, text_of
from arrayrqmc.models.formats.language.expressions import Text
from arrayrqmc.models.formats.properties.files import read_properties
from arrayrqmc.models.formats.properties.reachability import evident_value
from arrayrqmc.models.graph import Graph
from arrayrqmc.models.query import query_of

pytestmark = pytest.mark.filterwarnings("error")

COUNT = int(os.environ.get("ARRAYRQMC_TEST_MUTATIONS", 150))
EXAMPLES = ROOT / "examples"
SHOP = text_of(EXAMPLES / "repair_shop.prism")
PROCESSES = """ctmc const p = 2; const double q = p / 3; global g : [0..3]; formula low = g < 2;
module a x : bool; y : [-1..2]; [s] !x & low -> p : (x'=true) + q : (y'=max(y-1, -1)); [] x -> (g'=mod(g+1, 4));
endmodule
module b = a [x=u, y=v, s=t] endmodule
system (a {s<-t} |[t]| b) / {t} endsystem
init !x & !u & y=0 & v=0 & g=0 endinit
rewards "r" low : 2^g; [] true : 1; endrewards"""
SOUND_PROGRAMS = (4, 5)
"""Seeds of random programs that keep their variables in range."""
PROPERTIES = [
    (EXAMPLES / "repair_shop.props").read_text("utf-8"),
    'formula few = spares < 2; label "out" = spares = 0;\nP=? [ few U[1,2] "out" ]\nS>0.5 [ !"halted" ]',
    'filter(state, P=? [G<=3 broken<2], broken=1 & spares=3); filter(print, R{2}=? [ F "deadlock"|spares=0],"init")',
    'P>=0.2 [ !(X broken=1) ]; P=? [ (spares>0 W broken=2) {broken=1 & spares=1} ]; R{"idle"}=? [ LRA ]',
]


def walk(model):
    """Use the model as a run would, in a few states."""
    graph = Graph(model, [model.start()])
    for number, state in zip(range(8), graph.states, strict=False):
        graph.expand(number)
        for method in ("target", "stop", "cost", "final_cost"):
            model._chain.values(method, state)
    model._chain.events()
    assert all(isinstance(note, str) for note in query_of(model).notes)


def ask(model_text, properties):
    for index in range(len(read_properties(properties).statements)):
        kind = model_class(Asked(model_text, properties, index), lambda name: False)
        model = kind(**({"N": 3} if "N" in parameter_names(kind) else {}))
        evident_value(question_in(model).chain)
        walk(model)


def check_read_or_refused(path, samples, mutate, use):
    outcomes = Counter()
    for sample in samples:
        use(Text(path.name, sample))
    for seed, contents in enumerate(mutations.mutants(samples, mutate, COUNT)):
        path.write_bytes(contents)
        try:
            use(text_of(path))
            outcomes["read"] += 1
        except ModelError as error:
            assert path.name in str(error) or "m.props" in str(error) or SHOP.name in str(error), seed
            outcomes["refused"] += 1
        except Exception as error:
            error.add_note(f"The seed is {seed}, and the file is {path}.")
            raise
    print(dict(outcomes))
    assert min(outcomes["read"], outcomes["refused"]) > COUNT / 20


def test_damaged_prism_models(tmp_path):
    samples = [SHOP.contents, PROCESSES, *(Program(random.Random(seed)).text for seed in SOUND_PROGRAMS)]
    wanted = Text("m.props", "R=? [ I=2 ]")
    check_read_or_refused(tmp_path / "m.prism", samples, mutations.of_prism, lambda text: ask(text, wanted))


def test_damaged_properties(tmp_path):
    check_read_or_refused(tmp_path / "m.props", PROPERTIES, mutations.of_prism, lambda text: ask(SHOP, text))


def test_damaged_sbml_models(tmp_path):
    def edit(model):
        model.getReaction(0).setReversible(True)
        made(model.createFunctionDefinition(), Id="hill", Math="lambda(x, x^2 / (1 + x^2))")
        made(model.createInitialAssignment(), Symbol="B", Math="2 * k")
        made(model.createParameter(), Id="both", Constant=False)
        made(model.createAssignmentRule(), Variable="both", Math="A + B")
        for priority, trigger in enumerate(["time - k > 1", "B > 4"]):
            new = event(model, trigger, A="floor(both / 2)")
            if model.getLevel() == 3:
                made(new.createPriority(), Math=str(priority))

    reactions = ["A A -> B; cell * (k * A * (A - 1) - B)", "-> A; piecewise(hill(B), time < 3, 1)"]
    files = [
        network(tmp_path / f"{level}.xml", {"A": 5, "B": 0}, reactions, {"k": 2.0}, level, edit)
        for level in [(2, 4), (3, 1), (3, 2)]
    ]
    samples = [path.read_text("utf-8") for path in (EXAMPLES / "gene.xml", *files)]

    def follow(text):
        walk(model_class(Asked(text), lambda name: False)(horizon=5.0))

    check_read_or_refused(tmp_path / "m.xml", samples, mutations.of_sbml, follow)
