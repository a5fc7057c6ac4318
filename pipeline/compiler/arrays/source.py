"""The lines of a kernel that differ where a recurrence has arrays."""

import re

from ....models.base import declares, output_names
from ..kernel_source import KernelWriter
from ..trial import Shape


def writer_for(shape: Shape) -> type[KernelWriter]:
    """The one that has loops just where the model has arrays."""
    if shape.arrays.state:
        return _ArrayStateWriter
    return _ArrayResultWriter if shape.arrays.results else KernelWriter


class _ArrayResultWriter(KernelWriter):
    """Costs and keys that come as arrays go straight to the chain's column."""

    @property
    def _array_costs(self) -> bool:
        return not self._variant.scores and bool(self._shape.arrays.results & {"cost", "step_cost"})

    @property
    def _outputs(self) -> range:
        return range(0) if self._array_costs else super()._outputs

    def _rows(self) -> list[str]:
        costs, keys = len(output_names(self._model)), self._shape.keys
        return [*super()._rows(), f"costs = out[:{costs}]", f"keys = chains[len(chains) - {keys} :]"]

    def _loop(self, moves: list[str], j: str) -> list[str]:
        return super()._loop(["clear(costs, i)", *moves] if self._array_costs else moves, j)

    def _pay(self, method: str, arguments: str) -> list[str]:
        if self._array_costs and declares(self._model, method):
            return [f"add_costs(costs, i, self.{method}({arguments}))"]
        return super()._pay(method, arguments)

    @property
    def _named_keys(self) -> range:
        return range(0) if self._key in self._shape.arrays.results else super()._named_keys

    def _keys(self, j: str) -> list[str]:
        if self._shape.keys and not self._named_keys:
            return [f"flag |= store(keys, start + i, {self._key_call(j)}, False)"]
        return super()._keys(j)

    def _key_call(self, j: str) -> str:
        return f"self.{self._key}(x, {j})"


class _ArrayStateWriter(_ArrayResultWriter):
    """The state and the uniforms are loaded anew for each call, since the last may have changed them."""

    @property
    def _components(self) -> range:
        return range(0)

    def body(self) -> list[str]:
        dimensions = self._shape.arrays.state
        state = "loaded(state, states, start + i)" + (f".reshape({dimensions})" if len(dimensions) > 1 else "")
        lines = [re.sub(r"(self\.\w+\(x), u\b", r"\1, loaded(draws, uniforms, i)", line) for line in super().body()]
        return [re.sub(r"(self\.\w+\()x\b", rf"\1{state}", line) for line in lines]

    def _rows(self) -> list[str]:
        shape = self._shape
        kind = "np.bool_" if shape.arrays.booleans else "np.int64" if all(shape.is_integer) else "np.float64"
        return [
            *super()._rows(),
            f"states = chains[:{len(shape.is_integer)}]",
            f"state = np.empty({len(shape.is_integer)}, {kind})",
            f"draws = np.empty({shape.uniforms})",
        ]

    @property
    def _named_uniforms(self) -> range:
        return range(self._shape.start_uniforms)

    def _state(self, template: str) -> str:
        return "pass"

    def _step_uniforms(self) -> str:
        return "pass"

    def _move(self, call: str) -> list[str]:
        return [f"flag |= store(states, start + i, {call}, {all(self._shape.is_integer)})"]

    def _state_sum(self) -> str:
        return "column_sum(states, start + i)"

    def _key_call(self, j: str) -> str:
        if declares(self._model, self._key):
            return super()._key_call(j)
        return "self.score(x)" if declares(self._model, "score") else "tilted_sum(states, start + i)"
