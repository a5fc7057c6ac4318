"""A model file and one property as a model's class, whose parameters are the constants.

A reaction network needs no property: its species are then the outputs, at the parameter `horizon`.

The class is made from a `Recipe`, which has the files' texts. So a worker makes it again without seeing the files.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from ..base import Model, parameter_values
from ..errors import ModelError
from ..formulas.formula import LARGEST_INTEGER, ZERO, Formula, variable
from ..query import Query
from .formula_chain import FormulaChain, FormulaModel, formula_methods
from .language.expressions import Constant, Declarations, Text
from .language.parsing import identity_of
from .language.scope import PYTHON_TYPES, Scope
from .networks.leaping import Leaping
from .networks.network import Network, NetworkFile
from .prism.program import PrismFile
from .properties.files import read_properties
from .properties.questions import Question, problem_of, question_of
from .properties.syntax import Property, read_property
from .sbml.file import SbmlFile
from .system import ModelFile
from .text import read_text

FORMATS: dict[tuple[str, ...], Callable[[Text], ModelFile]] = {
    (".prism", ".sm", ".pm", ".nm"): PrismFile,
    (".xml", ".sbml"): SbmlFile,
}
"""The reader for the endings of a file's name."""

MOST_BYTES = 2 << 20
HORIZON, LEAP = "horizon", "leap"
"""The parameters of a time course, besides the constants."""

_METHODS = {"reach": ("stop", "target"), "mean": ("stop", "cost", "final_cost"), "steady-state": ("cost",)}
_Integer = Annotated[int, Field(gt=-int(LARGEST_INTEGER), lt=int(LARGEST_INTEGER))]
_Positive = Annotated[float, Field(gt=0)]
_TYPES: dict[str | None, Any] = {"bool": bool, "int": _Integer, "double": float, None: bool | _Integer | float}


class Asked(NamedTuple):
    """A model file, a text of properties, and the index of one of them. With none, a time course, perhaps by leaps."""

    model: Text
    properties: Text | None = None
    index_of_property: int = 0
    leaps: bool = False


class Reading(NamedTuple):
    """What the texts say. `used` are the constants that can bear on the answer, and `shown` is the property."""

    file: ModelFile
    property: Property | None
    declarations: Declarations
    used: frozenset[str]
    problem: str
    shown: str
    identity: str


class Recipe(NamedTuple):
    """`names` pairs each constant with the name of its parameter."""

    asked: Asked
    names: tuple[tuple[str, str], ...]


class FileModel(Model):
    """The base of those classes. The chain is worked out when it is first needed, which may be on a worker."""

    _recipe: ClassVar[Recipe]
    _reading: ClassVar[Reading]

    def __init__(self, **parameters: Any) -> None:
        Model.__init__(self, **parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._recipe, parameter_values(self))

    def _arrayrqmc_query(self, query: Query) -> Query:
        """The class's other base goes on to say what its chain adds."""
        query = replace(query, notes=notes_of(self), has_deviations=isinstance(self, TimeCourse), is_from_a_file=True)
        return super()._arrayrqmc_query(query)  # type: ignore[misc]

    @property
    def _notes(self) -> tuple[str, ...]:
        """Those that depend on the constants."""
        raise NotImplementedError

    def _scope(self) -> Scope:
        given = {constant: getattr(self, name) for constant, name in self._recipe.names}
        return Scope(self._reading.declarations, {name: value for name, value in given.items() if value is not None})


class _Answering(FileModel):
    @cached_property
    def _question(self) -> Question:
        assert self._reading.property is not None
        return question_of(self._reading.property, self._reading.file, self._scope())

    @cached_property
    def _chain(self) -> FormulaChain:
        if self._question.why_infinite:
            raise ModelError(self._question.why_infinite)
        return self._question.chain

    @property
    def _notes(self) -> tuple[str, ...]:
        return *self._question.warnings, *self._question.remarks


class TimeCourse(FileModel):
    """Its results have the standard deviations too."""

    def check(self) -> None:
        if self.horizon is None:
            raise ValueError("a time course needs its end. Give the parameter horizon, the times t, or a property.")

    @cached_property
    def _network(self) -> Network:
        assert isinstance(self._reading.file, NetworkFile)
        return self._reading.file.network(self._scope())

    @property
    def _notes(self) -> tuple[str, ...]:
        return self._network.remarks


class _Stepping(TimeCourse):
    @cached_property
    def _chain(self) -> FormulaChain:
        """The sum of the species may be conserved, so chains are sorted by the first that changes."""
        network = self._network
        system = network.system(self._scope())
        chain = FormulaChain.of(system, network.start, network.place)
        amounts = system.in_time(network.amounts, network.place)
        methods = {"cost": (ZERO,) * len(amounts), "final_cost": amounts, "key": (variable(0),)}
        return replace(chain, methods=methods, horizon=self.horizon)


def is_model_file(name: object) -> bool:
    """Whether this is a path with the ending of one of the `FORMATS`."""
    return isinstance(name, str | Path) and _reader(str(name)) is not None


def text_of(path: Path) -> Text:
    """A model file or a file of properties."""
    try:
        return Text(path.name, read_text(path, MOST_BYTES))
    except ValueError as error:
        raise ModelError(str(error)) from None


@lru_cache(maxsize=4)
def read_model(text: Text) -> ModelFile:
    if (reader := _reader(text.name)) is None:
        endings = ", ".join(ending for endings in FORMATS for ending in endings)
        raise ModelError(f"{text.name} is not a model file. The name of one ends in {endings}.")
    return reader(text)


def model_class(asked: Asked, is_taken: Callable[[str], bool]) -> type[FileModel]:
    """A constant whose name `is_taken`, or is that of a model's member, gets a trailing underscore as a parameter."""
    constants = _read(asked).declarations.constants
    own = (LEAP,) if isinstance(read_model(asked.model), NetworkFile) else ()
    names: dict[str, str] = {}
    for constant in constants:
        name = f"constant_{constant}" if constant.startswith(("_", "key_")) else constant
        others = *constants, *names.values()
        while _is_member(name) or is_taken(name) or name in own or (name != constant and name in others):
            name += "_"
        names[constant] = name
    return _class_of(Recipe(asked, tuple(names.items())))


def reading_of(kind: type[FileModel]) -> Reading:
    return kind._reading


def notes_of(model: FileModel) -> tuple[str, ...]:
    """The warnings for all of its answers."""
    return *model._reading.file.notes, *model._notes


def is_network(path: Path) -> bool:
    """Whether a model file holds a reaction network."""
    return isinstance(read_model(text_of(path)), NetworkFile)


def shown_variables(model: FileModel) -> dict[str, Formula]:
    """A network's species, or else the variables, by name."""
    if isinstance(model, TimeCourse):
        return dict(zip(model.outputs, model._network.amounts, strict=True))
    return {own.name: variable(index) for index, own in enumerate(question_in(model).chain.variables) if own.name}


def parameter_names(kind: type[Model]) -> dict[str, str]:
    """For each constant of a model file, the name of its parameter. Other models have none."""
    return dict(kind._recipe.names) if issubclass(kind, FileModel) else {}


def question_in(model: FileModel) -> Question:
    """Raises `ModelError` if the file or the property is wrong for these constants."""
    assert isinstance(model, _Answering)
    return model._question


def _reader(name: str) -> Callable[[Text], ModelFile] | None:
    return next((reader for endings, reader in FORMATS.items() if name.strip().lower().endswith(endings)), None)


def _is_member(name: str) -> bool:
    return hasattr(FormulaModel, name) or name in ("self", "mro")


@lru_cache(maxsize=16)
def _read(asked: Asked) -> Reading:
    file = read_model(asked.model)
    if asked.properties is None:
        used, identity = frozenset(file.declarations.constants), f"{file.identity} leaps={asked.leaps}"
        return Reading(
            file,
            None,
            file.declarations,
            used,
            "mean",
            "The amounts of the species at the horizon, and at each time t",
            identity,
        )
    properties = read_properties(asked.properties)
    statement = properties.statements[asked.index_of_property]
    wanted = read_property(properties, statement)
    declarations = file.declarations.joined(properties.declarations)
    behind = declarations.names_behind(wanted.expressions())
    for name, place in behind.items():
        if not (name in declarations.constants or name in declarations.formulas or name in file.variable_names):
            declarations.add_constant(name, Constant(None, None, place))
    used = frozenset(name for name in declarations.constants if name in behind or name in file.declarations.constants)
    identity = f"{file.identity} {properties.identity} {identity_of(statement.shown)}"
    if _prints_other_states(wanted):
        identity += " from the initial state"
    return Reading(file, wanted, declarations, used, problem_of(wanted, file), statement.shown, identity)


def _prints_other_states(wanted: Property) -> bool:
    """A store may hold rows that were simulated from the printed state, and those must not pass for the answer."""
    return wanted.filtered is not wanted.states and wanted.filtered is not None and wanted.filtered.value != "init"


@lru_cache(maxsize=16)
def _class_of(recipe: Recipe) -> type[FileModel]:
    reading = _read(recipe.asked)
    constants = {name: reading.declarations.constants[constant] for constant, name in recipe.names}
    members = {name: _default(constant) for name, constant in constants.items()}
    members["__annotations__"] = {name: _TYPES[constant.kind] | None for name, constant in constants.items()}
    members |= {"_recipe": recipe, "_reading": reading, "__module__": __name__}
    if recipe.asked.properties is not None:
        members |= formula_methods(*_METHODS[reading.problem])
        return type(recipe.asked.model.name, (_Answering, FormulaModel), members)
    assert isinstance(reading.file, NetworkFile)
    members |= {"outputs": reading.file.species, HORIZON: None}
    optional: Any = _Positive
    members["__annotations__"] |= {HORIZON: optional | None} | ({LEAP: _Positive} if recipe.asked.leaps else {})
    if recipe.asked.leaps:
        return type(recipe.asked.model.name, (TimeCourse, Leaping), members)
    members |= formula_methods("cost", "final_cost", "key")
    return type(recipe.asked.model.name, (_Stepping, FormulaModel), members)


def _default(constant: Constant) -> Any:
    """None leaves the constant to its definition, which may depend on others."""
    kind, definition, _ = constant
    if kind is None or definition is None or any(part.operator in ("name", "label") for part in definition.parts()):
        return None
    if definition.operator == "literal" and definition.value != definition.value:
        return None
    value = Scope(Declarations(), {}).number(definition, kind, "this constant")
    return None if abs(value) == float("inf") else PYTHON_TYPES[kind](value)


def _rebuilt(recipe: Recipe, parameters: Mapping[str, Any]) -> FileModel:
    return _class_of(recipe)(**parameters)
