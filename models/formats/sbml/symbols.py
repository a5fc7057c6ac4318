"""What each id of an SBML model stands for: a constant, a variable, or a formula in those."""

from ..language.expressions import Constant, Declarations, Expression, Place
from ..language.scope import nearest
from .document import Element, place_of
from .mathml import TIME, MathReader, Meaning, literal, operation

_NAMES_OF_THE_TIME = ("t", "time")
"""GillesPy2 writes the time as such an id, which it does not declare."""


class Symbols:
    """A species' id means its amount everywhere but in the file's own mathematics, where it may be a concentration.

    Attributes
    ----------
    variables
        For each id that reactions or events change, the constant that is its initial value.
    species
        By id.
    remarks
        On what had to be guessed.
    """

    def __init__(self, model: Element, file: str) -> None:
        self.declarations = Declarations()
        self.variables: dict[str, str] = {}
        self.remarks: set[str] = set()
        self.math = MathReader(list(model.getListOfFunctionDefinitions()))
        self._file = file
        valued = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
        self._valued = self._by_id(valued)
        self._ids = set(self._by_id([*valued, *model.getListOfReactions()]))
        self.species = {own.getId(): own for own in model.getListOfSpecies()}
        self._rules = self._by_target(model.getListOfRules(), "getVariable")
        self._assignments = self._by_target(model.getListOfInitialAssignments(), "getSymbol")
        self._taken = set(self._ids)
        changing = self._changing(model)
        self._initial = {name: self._free(f"initial_{name}") for name in self._valued if name in changing}
        self._initial |= {name: f"{name} at first" for name in self._rules}
        for name, element in self._valued.items():
            self._declare(name, element)
        for reaction in model.getListOfReactions():
            self._declare_rate(reaction)

    def meaning(self, name: str, place: Place) -> Expression:
        """That of an id in the file's mathematics."""
        return self._as_written(name, place, {})

    def stored(self, name: str, value: Expression) -> Expression:
        """What is kept for an id that the file's mathematics gives this value."""
        return self._as_amount(name, value, {})

    def _initial_meaning(self, name: str, place: Place) -> Expression:
        return literal(0, place) if self._is_time(name) else self._as_written(name, place, self._initial)

    def _is_time(self, name: str) -> bool:
        if name in _NAMES_OF_THE_TIME and name not in self._ids:
            self.remarks.add(f"The file does not declare '{name}', which is taken to be the time.")
            return True
        return name == TIME

    def _as_written(self, name: str, place: Place, names: dict[str, str]) -> Expression:
        if self._is_time(name):
            return Expression("name", place, value=TIME)
        if name not in self._ids:
            raise place.error(f"there is no species, parameter or compartment '{name}'.{nearest(name, self._ids)}")
        value = Expression("name", place, value=names.get(name, name))
        return operation("/", value, self._size(name, names)) if self._is_concentration(name) else value

    def _as_amount(self, name: str, value: Expression, names: dict[str, str]) -> Expression:
        return operation("*", value, self._size(name, names)) if self._is_concentration(name) else value

    def _is_concentration(self, name: str) -> bool:
        if name not in self.species or self.species[name].getHasOnlySubstanceUnits():
            return False
        return self._compartment(name).getSpatialDimensionsAsDouble() != 0.0

    def _compartment(self, species: str) -> Element:
        name = self.species[species].getCompartment()
        if name not in self._valued or self._valued[name].getElementName() != "compartment":
            raise place_of(self.species[species], self._file).error(f"there is no compartment '{name}'.")
        return self._valued[name]

    def _size(self, species: str, names: dict[str, str]) -> Expression:
        compartment = self._compartment(species)
        name = compartment.getId()
        return Expression("name", place_of(compartment, self._file), value=names.get(name, name))

    def _by_id(self, elements: list[Element]) -> dict[str, Element]:
        found = {}
        for element in elements:
            if found.setdefault(element.getId(), element) is not element:
                raise place_of(element, self._file).error(f"the id '{element.getId()}' is used twice. Rename one.")
        return found

    def _by_target(self, elements: list[Element], getter: str) -> dict[str, Element]:
        found = {}
        for element in (own for own in elements if own.isSetMath()):
            name = self._checked_target(getattr(element, getter)(), element)
            if found.setdefault(name, element) is not element:
                raise place_of(element, self._file).error(f"'{name}' is assigned twice. Keep one of the two.")
        return found

    def _checked_target(self, name: str, element: Element) -> str:
        if name not in self._valued:
            raise place_of(element, self._file).error(
                f"'{name}' is no species, parameter or compartment. A stoichiometry that is assigned is not supported."
            )
        return name

    def _changing(self, model: Element) -> set[str]:
        assignments = [own for event in model.getListOfEvents() for own in event.getListOfEventAssignments()]
        changes = [(own.getVariable(), own) for own in assignments]
        changes += [(name, reaction) for reaction in model.getListOfReactions() for name in self.net_changes(reaction)]
        for name, element in changes:
            # GillesPy2 marks each parameter as constant, even one that an event changes.
            target = self._valued[self._checked_target(name, element)]
            if name in self._rules or (target.getConstant() and target.getElementName() != "parameter"):
                reason = "has an assignment rule" if name in self._rules else "is constant"
                raise place_of(element, self._file).error(
                    f"this changes '{name}', which {reason}. A species can be made a boundary condition."
                )
        return {name for name, _ in changes}

    def net_changes(self, reaction: Element) -> dict[str, float]:
        """What a reaction adds to each species that it changes."""
        changes: dict[str, float] = {}
        for sign, references in ((-1.0, reaction.getListOfReactants()), (1.0, reaction.getListOfProducts())):
            for reference in references:
                name, count = reference.getSpecies(), reference.getStoichiometry()
                place = place_of(reference, self._file)
                if name not in self.species:
                    raise place.error(f"there is no species '{name}'.{nearest(name, self.species)}")
                if not count.is_integer():
                    raise place.error(f"the stoichiometry of '{name}' is {count:g}. Give a whole number.")
                if not self.species[name].getBoundaryCondition():
                    changes[name] = changes.get(name, 0.0) + sign * count
        return {name: change for name, change in changes.items() if change}

    def _free(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _declare(self, name: str, element: Element) -> None:
        if rule := self._rules.get(name):
            self.declarations.add_formula(name, self.stored(name, self._math_of(rule, self.meaning)))
            self.declarations.add_formula(self._initial[name], self._initial_value(name, rule))
            return
        if name in self._initial:
            self.variables[name] = self._initial[name]
        assignment = self._assignments.get(name)
        definition = self._initial_value(name, assignment) if assignment else self._given_value(name, element)
        constant = Constant("double", definition, place_of(element, self._file))
        self.declarations.add_constant(self._initial.get(name, name), constant)

    def _initial_value(self, name: str, element: Element) -> Expression:
        return self._as_amount(name, self._math_of(element, self._initial_meaning), self._initial)

    def _given_value(self, name: str, element: Element) -> Expression | None:
        place = place_of(element, self._file)
        if element.getElementName() == "compartment":
            return literal(element.getSize(), place) if element.isSetSize() else None
        if name not in self.species:
            return literal(element.getValue(), place) if element.isSetValue() else None
        if element.isSetInitialConcentration():
            return operation("*", literal(element.getInitialConcentration(), place), self._size(name, self._initial))
        return literal(element.getInitialAmount(), place) if element.isSetInitialAmount() else None

    def _declare_rate(self, reaction: Element) -> None:
        """A reaction's id stands for its rate. A local parameter is named after the reaction."""
        law, local = reaction.getKineticLaw(), {}
        for own in map(law.getParameter, range(law.getNumParameters())):
            local[own.getId()] = name = self._free(f"{reaction.getId()}_{own.getId()}")
            definition = self._given_value(name, own)
            self.declarations.add_constant(name, Constant("double", definition, place_of(own, self._file)))

        def meaning(name: str, place: Place) -> Expression:
            return Expression("name", place, value=local[name]) if name in local else self.meaning(name, place)

        self.declarations.add_formula(reaction.getId(), self._math_of(law, meaning))

    def _math_of(self, element: Element, meaning: Meaning) -> Expression:
        return self.math.number(element.getMath(), meaning, place_of(element, self._file))
