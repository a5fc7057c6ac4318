"""What every engine says of a model whose cycles it cannot run."""

import numpy as np

from ...models.base import JumpChain, Model, has_random_start, start_of
from ...models.errors import ModelError
from ...models.graph import initial_states, state_text
from ...models.query import Query
from ...models.samples import state_of
from ..errors import MethodError


def text_of(model: JumpChain, column: np.ndarray) -> str:
    """The state in a chain's column, as a message names it."""
    return state_text(model, state_of(model, column.tolist()))


def start_error(model: Model) -> MethodError:
    return MethodError(f"{type(model).__name__} must start in one fixed state outside the target.")


def check_fixed_start(query: Query) -> None:
    model = query.model
    if query.lists_jumps:
        start, *others = initial_states(query.jump_chain)
        if others or model.target(start):
            raise start_error(model)
    elif has_random_start(model) or model.target(start_of(model)):
        raise start_error(model)


def stuck_error(model: JumpChain, column: np.ndarray) -> ModelError:
    return ModelError(
        f"{type(model).__name__} has no jump out of {text_of(model, column)}, which is not a target, so the "
        "target may never be reached. Add a jump, or make returned(state) true there."
    )
