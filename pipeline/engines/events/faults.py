"""Saying what went wrong in a state. Compiled code tells only that something did, so Python is asked about it."""

import numpy as np

from ....models.base import JumpChain, declares, has_costs, key_methods
from ....models.errors import ModelError, describe
from ....models.events.formulas import LARGEST_WHOLE
from ....models.events.reading import TranslatedChain, events_of, state_of
from ....models.graph import components, outcomes, state_costs, state_text
from ...errors import SimulationError


def text_of(model: JumpChain, column: np.ndarray) -> str:
    """The state in a chain's column, as a message names it."""
    return state_text(model, state_of(model, column.tolist()))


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
        largest = max((abs(part) for goal in outcomes(model, state) for part in components(model, goal)), default=0)
    except ModelError as error:
        return error
    except Exception as error:
        return SimulationError(f"{describe(error)}, {where}.")
    name = type(model).__name__
    if largest >= LARGEST_WHOLE:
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
