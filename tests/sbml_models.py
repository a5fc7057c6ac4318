"""Small SBML files, written from a few words."""

import libsbml


def network(path, species, reactions, parameters=None, level=(3, 2), edit=None):
    """Each reaction is "A A -> B; law". `edit` may add to the model."""
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    if level[0] == 2:
        made(made(model.createUnitDefinition(), Id="substance").createUnit(), Kind=libsbml.UNIT_KIND_ITEM)
    made(model.createCompartment(), Id="cell", Size=1.0, Constant=True)
    for name, amount in species.items():
        flags = {"HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
        made(model.createSpecies(), Id=name, Compartment="cell", InitialAmount=amount, **flags)
    for name, value in (parameters or {}).items():
        made(model.createParameter(), Id=name, Value=value, Constant=True)
    for number, text in enumerate(reactions):
        scheme, law = text.split(";")
        reaction = made(model.createReaction(), Id=f"r{number}", Reversible=False, Fast=False)
        for names, create in zip(scheme.split("->"), (reaction.createReactant, reaction.createProduct), strict=True):
            for name in names.split():
                made(create(), Species=name, Stoichiometry=1.0, Constant=True)
        made(reaction.createKineticLaw(), Math=law)
    if edit:
        edit(model)
    path.write_text(libsbml.writeSBMLToString(document), "utf-8")
    return path


def made(element, **values):
    for name, value in values.items():
        getattr(element, f"set{name}")(libsbml.parseL3Formula(value) if name == "Math" else value)
    return element


def event(model, trigger, at_trigger=True, held_before=True, persistent=True, **assignments):
    new = made(model.createEvent(), Id=f"e{model.getNumEvents()}", UseValuesFromTriggerTime=at_trigger)
    made(new.createTrigger(), Math=trigger, InitialValue=held_before, Persistent=persistent)
    for name, value in assignments.items():
        made(new.createEventAssignment(), Variable=name, Math=value)
        model.getElementBySId(name).setConstant(False)
    return new
