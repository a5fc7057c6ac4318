"""The grammar of a PRISM model, and what its parts are read into."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lark import Token

from ..language.expressions import Declarations, Expression, Kind, Place, Text
from ..language.parsing import Builder, parsed, words_of

_CONTINUOUS = {"ctmc": True, "stochastic": True, "dtmc": False, "probabilistic": False}
_OTHER_TYPES = ("mdp", "nondeterministic", "pta", "pomdp", "popta", "smg", "csg", "tsg", "ma", "ctmdp", "lts")

_RULES = rf"""
start: (model_type | constant | formula | label | global_variable | module | copy | rewards | initial | system)*
model_type: MODEL_TYPE
global_variable: "global" variable
module: "module" NAME (variable | command)* "endmodule"
copy: "module" NAME "=" NAME "[" renaming ("," renaming)* "]" "endmodule"
renaming: NAME "=" NAME
variable: NAME ":" (range | PLAIN_TYPE) ["init" expression] ";"
range: "[" expression ".." expression "]"
command: action expression "->" (certain | weighted ("+" weighted)*) ";"
action: OPENING [NAME] "]"
certain: update
weighted: expression ":" update
update: "true" | assignment ("&" assignment)*
assignment: "(" PRIMED "=" expression ")"
rewards: REWARDS [STRING] reward* "endrewards"
reward: [action] expression ":" expression ";"
initial: "init" expression "endinit"

system: "system" process "endsystem"
?process: interleaving | interleaving ("||" interleaving)+ -> parallel
?interleaving: restricted | restricted ("|||" restricted)+ -> interleaved
?restricted: wrapped | wrapped "|" "[" names "]" "|" wrapped -> synchronized
?wrapped: NAME -> named_module
        | "(" process ")"
        | wrapped "/" "{{" names "}}" -> hidden
        | wrapped "{{" NAME "<-" NAME ("," NAME "<-" NAME)* "}}" -> relabelled
names: NAME ("," NAME)*

MODEL_TYPE: /({"|".join((*_CONTINUOUS, *_OTHER_TYPES))})\b/
PLAIN_TYPE: /(bool|int)\b/
PRIMED.3: /[A-Za-z_][A-Za-z_0-9]*[ \t]*'/
OPENING: "["
REWARDS: "rewards"
"""

UNLABELLED = ""
"""The action of a command that has none."""


class VariableText(NamedTuple):
    name: str
    place: Place
    kind: Kind
    bounds: tuple[Expression, Expression] | None
    initial: Expression | None


class Assignment(NamedTuple):
    name: str
    place: Place
    value: Expression


class Update(NamedTuple):
    weight: Expression | None
    assignments: list[Assignment]


class Command(NamedTuple):
    action: str
    place: Place
    guard: Expression
    updates: list[Update]


class Module(NamedTuple):
    """A copy has the variables and the commands of its original, with a `renaming` for every name in them."""

    name: str
    place: Place
    variables: list[VariableText]
    commands: list[Command]
    renaming: dict[str, str]


class RewardItem(NamedTuple):
    """A state reward has no action at all."""

    action: str | None
    guard: Expression
    value: Expression


class Process(NamedTuple):
    """Modules in parallel.

    Attributes
    ----------
    operator
        "module", which has one of the `names`; "parallel" on shared actions; "synchronized" on the `names` alone;
        or "relabelled" by `renaming`, which may hide an action.
    """

    operator: str
    place: Place
    parts: tuple["Process", ...] = ()
    names: tuple[str, ...] = ()
    renaming: tuple[tuple[str, str], ...] = ()


@dataclass
class ProgramText:
    """All that a file says."""

    continuous: bool | None = None
    declarations: Declarations = field(default_factory=Declarations)
    global_variables: list[VariableText] = field(default_factory=list)
    modules: dict[str, Module] = field(default_factory=dict)
    rewards: list[tuple[str | None, list[RewardItem]]] = field(default_factory=list)
    initial: Expression | None = None
    process: Process | None = None


def read_program(text: Text) -> ProgramText:
    """Raises `ModelError` with the place of the first mistake."""
    _check_type(text)
    program = parsed(text, _RULES, _ProgramBuilder(text.name))
    beginning = Place(text.name, 1)
    if not program.modules:
        raise beginning.error("the file has no module. Is it a PRISM model?")
    if program.continuous is None:
        raise beginning.error("a model that names no type is an MDP, which is not supported. Add ctmc or dtmc.")
    return program


def _check_type(text: Text) -> None:
    """Other types have syntax of their own, so they are refused before that is met."""
    for number, line in enumerate(text.contents.split("\n"), start=1):
        if words := words_of(line):
            if words[0] in _OTHER_TYPES:
                raise Place(text.name, number).error(_not_supported(words[0]))
            return


def _not_supported(kind: str) -> str:
    name = "MDP" if kind == "nondeterministic" else kind.upper()
    return f"the model type {kind} ({name}) is not supported, as its choices have no probabilities. Use ctmc or dtmc."


class _ProgramBuilder(Builder):
    def __init__(self, file: str) -> None:
        super().__init__(file)
        self._program = ProgramText(declarations=self.declarations)
        self._originals: dict[str, Token] = {}

    def start(self, _: list[Any]) -> ProgramText:
        modules = self._program.modules
        for name, original in self._originals.items():
            if original not in modules or original in self._originals:
                raise self.place(original).error(f"there is no module '{original}' that is written out, to be copied.")
            renamed = modules[name]
            modules[name] = modules[original]._replace(name=name, place=renamed.place, renaming=renamed.renaming)
        return self._program

    def model_type(self, parts: list[Token]) -> None:
        (kind,) = parts
        if kind in _OTHER_TYPES:
            raise self.place(kind).error(_not_supported(kind))
        if self._program.continuous is not None:
            raise self.place(kind).error("the model's type is given twice. Keep one.")
        self._program.continuous = _CONTINUOUS[kind]

    def global_variable(self, parts: list[VariableText]) -> None:
        self._program.global_variables += parts

    def module(self, parts: list[Any]) -> None:
        name, *members = parts
        variables = [member for member in members if isinstance(member, VariableText)]
        commands = [member for member in members if isinstance(member, Command)]
        self._add(Module(str(name), self.place(name), variables, commands, {}))

    def copy(self, parts: list[Any]) -> None:
        name, original, *pairs = parts
        renaming: dict[str, str] = {}
        for old, new in pairs:
            if old in renaming:
                raise self.place(old).error(f"'{old}' is renamed twice. Keep one.")
            renaming[str(old)] = str(new)
        self._add(Module(str(name), self.place(name), [], [], renaming))
        self._originals[str(name)] = original

    def _add(self, module: Module) -> None:
        if module.name in self._program.modules:
            raise module.place.error(f"there are two modules '{module.name}'. Rename one.")
        self._program.modules[module.name] = module

    def variable(self, parts: list[Any]) -> VariableText:
        name, kind, initial = parts
        if isinstance(kind, Token):
            return VariableText(str(name), self.place(name), "bool" if kind == "bool" else "int", None, initial)
        return VariableText(str(name), self.place(name), "int", kind, initial)

    def command(self, parts: list[Any]) -> Command:
        (action, place), guard, *updates = parts
        return Command(action, place, guard, updates)

    def action(self, parts: list[Any]) -> tuple[str, Place]:
        opening, name = parts
        return str(name or UNLABELLED), self.place(opening)

    def certain(self, parts: list[Any]) -> Update:
        return Update(None, parts[0])

    def weighted(self, parts: list[Any]) -> Update:
        return Update(*parts)

    def assignment(self, parts: list[Any]) -> Assignment:
        name, value = parts
        return Assignment(name[:-1].strip(), self.place(name), value)

    def rewards(self, parts: list[Any]) -> None:
        keyword, quoted, *items = parts
        name = None if quoted is None else self.unquoted(quoted)
        if name is not None and any(name == other for other, _ in self._program.rewards):
            raise self.place(keyword).error(f'there are two reward structures "{name}". Rename one.')
        self._program.rewards.append((name, items))

    def reward(self, parts: list[Any]) -> RewardItem:
        action, guard, value = parts
        return RewardItem(None if action is None else action[0], guard, value)

    def initial(self, parts: list[Expression]) -> None:
        if self._program.initial is not None:
            raise parts[0].place.error("there are two init … endinit. Keep one.")
        self._program.initial = parts[0]

    def system(self, parts: list[Process]) -> None:
        if self._program.process is not None:
            raise parts[0].place.error("there are two system … endsystem. Keep one.")
        self._program.process = parts[0]

    def named_module(self, parts: list[Token]) -> Process:
        return Process("module", self.place(parts[0]), names=(str(parts[0]),))

    def parallel(self, parts: list[Process]) -> Process:
        return Process("parallel", parts[0].place, tuple(parts))

    def interleaved(self, parts: list[Process]) -> Process:
        return Process("synchronized", parts[0].place, tuple(parts))

    def synchronized(self, parts: list[Any]) -> Process:
        left, names, right = parts
        return Process("synchronized", left.place, (left, right), tuple(map(str, names)))

    def hidden(self, parts: list[Any]) -> Process:
        inner, names = parts
        return Process("relabelled", inner.place, (inner,), renaming=tuple((str(name), UNLABELLED) for name in names))

    def relabelled(self, parts: list[Any]) -> Process:
        inner, names = parts[0], [str(name) for name in parts[1:]]
        return Process("relabelled", inner.place, (inner,), renaming=tuple(zip(names[0::2], names[1::2], strict=True)))

    def _as_they_are(self, parts: list[Any]) -> list[Any]:
        return parts

    renaming = range = update = names = _as_they_are
