"""Saying what went wrong in a state. Compiled code tells only that something did, so Python is asked about it."""

import numpy as np

from ....models.base import JumpChain, declares, has_costs, key_methods
from ....models.errors import ModelError, describe
from ....models.formulas.formula import LARGEST_INTEGER
from ....models.graph import components, outcomes, state_costs
from ....models.samples import state_of
from ....models.tracing.reading import TranslatedChain, events_of
from ...errors import SimulationError
from ..refusals import text_of


def fault_error(model: JumpChain, column: np.ndarray) -> Exception:
    """The error for a chain that could not go on from this state."""
    state, where = state_of(model, column.tolist()), f"in the state {text_of(model, column)}"
    try:
        for method in ("stop", "target", "returned", "score", *key_methods(model).values()):
            if declares(model, method):
                components(model, getattr(model, method)(state))
        if has_costs(model):
            state_costs(model, state)
        outcomes(model, state, biased=True)
        parts = [part for successor in outcomes(model, state) for part in components(model, successor)]
        largest = max(map(abs, parts), default=0)
    except ModelError as error:
        return error
    except Exception as error:
        return SimulationError(f"{describe(error)}, {where}.")
    name = type(model).__name__
    if largest >= LARGEST_INTEGER:
        reason = "a next state has a number of 2^53 or more, which the compiled engine cannot hold exactly"
    else:
        chain = events_of(model)
        places = chain.failing_places(state) if isinstance(chain, TranslatedChain) else []
        lines = f" ({' or '.join(places)})" if places else ""
        reason = (
            f"the compiled engine cannot follow its Python there or a jump earlier{lines}, as with a whole number "
            "above 2^53 or a result that does not fit one of NumPy's small types"
        )
    return SimulationError(f'{name} cannot go on {where}: {reason}. Use engine = "chains", which keeps a table.')
