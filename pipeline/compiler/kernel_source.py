"""The source of a recurrence's kernel: a loop over a block of chains that calls the model's methods.

In the generated lines `x` is the state, `u` the uniforms, and `flag` the status of chain `i`. For `mark`,
see `vector_calls`.
"""

from ...models.base import Recurrence, declares, output_names
from .arithmetic import narrowed
from .trial import LARGEST_INTEGER, Shape
from .variant import Variant

STOPPED, AT_LEVEL, ON_TARGET, NOT_A_NUMBER, FRACTIONAL, TOO_LARGE, NEGATIVE = 1, 2, 4, 8, 16, 32, 64
"""The bits of a chain's status."""

FAULTS = NOT_A_NUMBER | FRACTIONAL | TOO_LARGE | NEGATIVE

DRAW_START = -1
"""In place of the step j, this asks for a random initial state."""

_STATE_BITS, _HORIZON_BITS = 55, 31
_STEP_BITS = 52
"""No run without a horizon lives to take that many steps."""

HEADER = "def advance(values, chains, uniforms, out, status, start, size, j, level):\n"


class KernelWriter:
    """Writes a name and a line for each number. `arrays.source` has loops in their place."""

    def __init__(self, model: Recurrence, shape: Shape, key: str, variant: Variant) -> None:
        self._model, self._shape, self._key, self._variant = model, shape, key, variant

    @property
    def _components(self) -> range:
        return range(len(self._shape.is_integer))

    @property
    def _outputs(self) -> range:
        return range(1 if self._variant.scores else len(output_names(self._model)))

    @property
    def _named_keys(self) -> range:
        return range(self._shape.keys)

    @property
    def _named_uniforms(self) -> range:
        return range(self._shape.most_uniforms)

    def source(self) -> str:
        """The lines after `HEADER`. They run as they are in Python, and compiled once `self` is defined."""
        return "".join(f"    {line}\n" for line in self.body())

    def body(self) -> list[str]:
        shape = self._shape
        load = self._state("state{}[i]")
        step = [load, self._step_uniforms(), *self._pay("step_cost", "x, u, j"), *self._step()]
        lines = [f"j = {narrowed('j', _STEP_BITS if shape.horizon is None else _HORIZON_BITS)}"]
        lines += [*self._rows(), "flags = 0", "if j > 0:", *self._loop(step, "j")]
        if shape.start_uniforms:
            start = [_uniforms(shape.start_uniforms), *self._move("self.start(u)")]
            lines += [f"elif j == {DRAW_START}:", *self._loop(start, "0")]
        return [*lines, "else:", *self._loop([load], "0"), "return flags"]

    def _rows(self) -> list[str]:
        """A name for each row of the matrices, so that the loop indexes plain vectors."""
        shape = self._shape
        lines = [f"state{n} = chains[{n}, start:]" for n in self._components]
        lines += [f"key{n} = chains[len(chains) - {shape.keys - n}, start:]" for n in self._named_keys]
        lines += [f"uniform{n} = uniforms[{n}]" for n in self._named_uniforms]
        further = enumerate(self._further, start=self._variant.time_row(self._model))
        lines += [f"{name}s = out[{row}]" for row, name in further]
        return lines + [f"out{n} = out[{n}]" for n in self._outputs]

    @property
    def _further(self) -> list[str]:
        """What is put out after the costs or the score."""
        if self._variant.biased:
            return ["time", "log_ratio"]
        if self._variant.scored:
            return ["time", "score"]
        return ["time"] if self._variant.timed else []

    def _step(self) -> list[str]:
        if self._variant.biased:
            lines = ["moved, took, ratio = self.biased_step(x, u, j)", "time += took", "log_ratio += np.log(ratio)"]
            return [*lines, _flag(NEGATIVE, "not (time >= 0.0 and ratio >= 0.0)"), *self._move("moved")]
        lines = []
        if self._variant.timed:
            lines.append(
                "time += first(self.step_time(x, u, j))" if declares(self._model, "step_time") else "time = 1.0"
            )
            lines.append(_flag(NEGATIVE, "not time >= 0.0"))
        return [*lines, *self._move("self.step(x, u, j)")]

    def _loop(self, moves: list[str], j: str) -> list[str]:
        sums = [*(f"paid{n}" for n in self._outputs), *self._further]
        lines = ["flag = mark[0] = 0", *(f"{name} = 0.0" for name in sums), *moves, *self._pay("cost", f"x, {j}")]
        lines += self._level_checks(j) if self._variant.scores else []
        lines += ["score += first(self.score(x))"] if self._variant.scored else []
        lines += self._stop_check(j)
        lines += self._keys(j)
        lines += [f"out{n}[i] = paid{n}" for n in self._outputs]
        lines += [f"{name}s[i] = {name}" for name in self._further]
        lines += [_flag(NOT_A_NUMBER, "mark[0]"), "status[i] = flag", "flags |= flag"]
        return ["    for i in range(size):", *(f"        {line}" for line in lines)]

    def _state(self, template: str) -> str:
        parts = [
            narrowed(f"int({template.format(n)})", _STATE_BITS) if is_integer else f"float({template.format(n)})"
            for n, is_integer in enumerate(self._shape.is_integer)
        ]
        return f"x = {parts[0]}" if self._shape.scalar else f"x = ({', '.join(parts)},)"

    def _step_uniforms(self) -> str:
        return _uniforms(self._shape.uniforms)

    def _state_sum(self) -> str:
        return " + ".join(f"state{n}[i]" for n in self._components)

    def _move(self, call: str) -> list[str]:
        lines = [_unpack("y", call, len(self._components))]
        lines += [f"state{n}[i] = y{n}" for n in self._components]
        lines.append(self._state("y{}"))
        for n, is_integer in enumerate(self._shape.is_integer):
            lines.append(_flag(NOT_A_NUMBER, f"y{n} != y{n}"))
            if is_integer:
                lines.append(_flag(FRACTIONAL, f"y{n} != int(y{n})"))
                lines.append(_flag(TOO_LARGE, f"(y{n} > {LARGEST_INTEGER}) | (y{n} < -{LARGEST_INTEGER})"))
        return lines

    def _pay(self, method: str, arguments: str) -> list[str]:
        if self._variant.scores or not declares(self._model, method):
            return []
        call = _unpack("c", f"self.{method}({arguments})", len(self._outputs))
        return [call, *(f"paid{n} += c{n}" for n in self._outputs)]

    def _level_checks(self, j: str) -> list[str]:
        """In splitting, the one output is the score."""
        score = "first(self.score(x))" if declares(self._model, "score") else self._state_sum()
        return [
            f"paid0 += {score}",
            _flag(NOT_A_NUMBER, "paid0 != paid0"),
            f"ends = {STOPPED} if {j} > 0 and self.returned(x) else {AT_LEVEL} * (paid0 >= level)",
            f"flag |= {AT_LEVEL | ON_TARGET} if self.target(x) else ends",
        ]

    def _stop_check(self, j: str) -> list[str]:
        if not (self._variant.stops and declares(self._model, "stop")):
            return []
        return [f"flag |= {STOPPED} if self.stop(x, {j}) else 0"]

    def _keys(self, j: str) -> list[str]:
        if not self._shape.keys:
            return []
        lines = [_unpack("k", f"self.{self._key}(x, {j})", self._shape.keys)]
        for n in range(self._shape.keys):
            lines += [f"key{n}[i] = k{n}", _flag(NOT_A_NUMBER, f"k{n} != k{n}")]
        return lines


def _unpack(name: str, call: str, count: int) -> str:
    if count == 1:
        return f"{name}0 = first({call})"
    return f"{', '.join(f'{name}{n}' for n in range(count))} = {call}"


def _uniforms(count: int) -> str:
    return f"u = ({''.join(f'float(uniform{n}[i]), ' for n in range(count))})"


def _flag(bit: int, condition: str) -> str:
    return f"flag |= {bit} * ({condition})"
