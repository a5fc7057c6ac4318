"""Loading an SBML file, and refusing by name what it has that is not simulated."""

from collections.abc import Iterator
from typing import Any

from ...errors import ModelError
from ..language.expressions import Place, Text
from .core_xml import core_xml

Element = Any
"""An object of python-libsbml, which has no type annotations."""


def libsbml() -> Any:
    try:
        import libsbml as library
    except ImportError:
        raise ModelError("Reading SBML needs python-libsbml. Install it: pip install 'arrayrqmc[sbml]'") from None
    return library


def place_of(element: Element, file: str) -> Place:
    return Place(file, element.getLine())


def load(text: Text) -> Element:
    """The document, which has a model with nothing in it that is refused."""
    document = libsbml().readSBMLFromString(core_xml(text))
    if document.getLevel() == 1:
        raise ModelError(f"{text.name} is of SBML level 1. Save it as level 2 or 3.")
    for fault in map(document.getError, range(document.getNumErrors())):
        if fault.isError() or fault.isFatal():
            detail = fault.getMessage().strip().splitlines()[-1].strip()
            place = Place(text.name, fault.getLine())
            raise place.error(f"this is not valid SBML: {fault.getShortMessage().rstrip('.')}. {detail:.300}")
    if document.getModel() is None:
        raise ModelError(f"{text.name} has no <model>. Is it the right file?")
    if refusal := next(iter(_unsupported(document.getModel())), None):
        element, what, mend = refusal
        raise place_of(element, text.name).error(f"{what} is not supported. {mend}")
    return document


def _unsupported(model: Element) -> Iterator[tuple[Element, str, str]]:
    """Each with its name and what to do about it."""
    for rule in model.getListOfRules():
        if rule.isRate():
            yield rule, f"the rate rule for '{rule.getVariable()}'", "Write it as reactions."
        if rule.isAlgebraic():
            yield rule, "an algebraic rule", "Solve it for one variable, and write an assignment rule."
    for constraint in model.getListOfConstraints():
        yield constraint, "a constraint", "Remove it, and ask for the chance of its violation as a property."
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            yield element, "a conversion factor", "Put it into the stoichiometries."
    for reaction in model.getListOfReactions():
        yield from _unsupported_in_reaction(reaction)
    for event in model.getListOfEvents():
        if event.isSetDelay() and event.getDelay().isSetMath() and not _is_zero(event.getDelay().getMath()):
            yield event, f"the delay of the event '{event.getId()}'", "Remove it, or trigger on the later time."


def _unsupported_in_reaction(reaction: Element) -> Iterator[tuple[Element, str, str]]:
    name = f"reaction '{reaction.getId()}'"
    if reaction.isSetFast() and reaction.getFast():
        yield reaction, f"the fast {name}", 'Give it a large rate, and write fast="false".'
    if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
        yield reaction, f"the {name} with no kinetic law", "Give it one."
    for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
        if reference.isSetStoichiometryMath():
            yield reference, f"stoichiometryMath, as in the {name},", "Give a whole number."


def _is_zero(node: Element) -> bool:
    return node.isNumber() and node.getValue() == 0.0
