"""The LLVM source of a routine: a loop that loads a vector of chains, works out the formulas, and stores them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...models.formulas.formula import Formula, in_order
from .elementary import LN2_HIGH, LN2_LOW

LANES = 8
NAME = "routine"

_REALS, _INTEGERS, _BOOLEANS = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "at_most": "ole", "equal": "oeq", "unequal": "une"}
_LOGIC = {"both": "and", "either": "or"}
_EXTREMES = {"minimum": "olt", "maximum": "ogt"}
_INTRINSICS = {"absolute": "fabs", "floor": "floor", "sqrt": "sqrt"}
_FROM_LIBRARY = {"power": "pow", "log": "log", "log1p": "log1p", "sin": "sin", "cos": "cos"}
_ON_BITS = {"bit_and": "and", "bit_or": "or", "bit_xor": "xor", "shift_left": "shl", "shift_right": "ashr"}
_WRITTEN_OUT = (0.0, 1.0, -1.0)
_EXP_TERMS = 14
_EXP_RANGE = (-750.0, 710.0)
_EXPONENT_BIAS, _FRACTION_BITS = 1023, 52

_DECLARATIONS = [
    *(f"declare {_REALS} @llvm.{name}.v{LANES}f64({_REALS})" for name in _INTRINSICS.values()),
    *(f"declare double @{name}(double{', double' if name == 'pow' else ''})" for name in _FROM_LIBRARY.values()),
    f"declare {_INTEGERS} @llvm.ctpop.v{LANES}i64({_INTEGERS})",
]
_HEAD = f"""
define void @{NAME}(i64 %rows, i64 %row_bytes, i64 %draws, i64 %draw_bytes, i64 %numbers, i64 %size) nounwind {{
entry:
  %table = inttoptr i64 %numbers to double*
  br label %loop
loop:
  %first = phi i64 [0, %entry], [%next, %loop]
  %offset = shl i64 %first, 3
  %row_0 = add i64 %rows, %offset
  %draw_0 = add i64 %draws, %offset"""
_TAIL = f"""  %next = add i64 %first, {LANES}
  %more = icmp slt i64 %next, %size
  br i1 %more, label %loop, label %done
done:
  ret void
}}"""


def source_of(assignments: Mapping[int, Formula], settings: int) -> tuple[str, np.ndarray]:
    """The source, and the numbers that it reads, of which the first `settings` are left to be filled in."""
    writer = _VectorWriter(settings)
    for formula in in_order(assignments.values()):
        writer.work_out(formula)
    values = {row: writer.real(formula) for row, formula in assignments.items()}
    for row, value in values.items():
        writer.lines.append(f"  store {_REALS} {value}, {_REALS}* {writer.place(row)}, align 8")
    return "\n".join([*_DECLARATIONS, _HEAD, *writer.lines, _TAIL]), np.concatenate(writer.numbers)


def _all(kind: str, value: float | str) -> str:
    """A vector with this value in every lane."""
    text = f"0x{np.float64(value).view(np.uint64):016X}" if kind == "double" else value
    return f"<{', '.join([f'{kind} {text}'] * LANES)}>"


class _VectorWriter:
    """Each method adds instructions, and returns the name of their result."""

    def __init__(self, settings: int) -> None:
        self.lines: list[str] = []
        self.numbers = [np.zeros(settings + 1)]
        self._used = settings + 1
        self._tables: dict[bytes, int] = {}
        self._reals: dict[Formula, str] = {}
        self._booleans: dict[Formula, str] = {}
        self._integers: dict[str, str] = {}

    def work_out(self, formula: Formula) -> None:
        """Its operands must have been worked out. Constants and settings are loaded where they are used."""
        if formula.operation in ("constant", "setting"):
            return
        if formula.is_condition:
            self._booleans[formula] = self._condition(formula.operation, formula.operands)
        elif formula.operation == "variable":
            self._reals[formula] = self._emit(f"load {_REALS}, {_REALS}* {self.place(formula.value)}, align 8")
        elif formula.operation == "lookup":
            self._reals[formula] = self._lookup(formula.value, self.real(formula.operands[0]))
        else:
            self._reals[formula] = self._number(formula.operation, formula.operands)

    def real(self, formula: Formula) -> str:
        if formula.operation == "setting":
            return self._spread(formula.value)
        if formula.is_constant:
            return _all("double", formula.value) if formula.value in _WRITTEN_OUT else self._constant(formula.value)
        if formula not in self._reals:
            self._reals[formula] = self._select(self._booleans[formula], _all("double", 1.0), "zeroinitializer")
        return self._reals[formula]

    def place(self, row: int) -> str:
        """The address of this vector of chains in a row."""
        matrix, row = ("row", row) if row >= 0 else ("draw", -1 - row)
        address = self._emit(f"add i64 %{matrix}_0, {self._emit(f'mul i64 %{matrix}_bytes, {row}')}")
        return self._emit(f"inttoptr i64 {address} to {_REALS}*")

    def _emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"  {name} = {instruction}")
        return name

    def _boolean(self, formula: Formula) -> str:
        if formula not in self._booleans:
            self._booleans[formula] = self._compare("une", self.real(formula), "zeroinitializer")
        return self._booleans[formula]

    def _compare(self, how: str, a: str, b: str) -> str:
        return self._emit(f"fcmp {how} {_REALS} {a}, {b}")

    def _select(self, test: str, a: str, b: str) -> str:
        return self._emit(f"select {_BOOLEANS} {test}, {_REALS} {a}, {_REALS} {b}")

    def _calculate(self, instruction: str, a: str, b: str) -> str:
        return self._emit(f"{instruction} {_REALS} {a}, {b}")

    def _condition(self, operation: str, operands: Sequence[Formula]) -> str:
        if operation in _COMPARISONS:
            return self._compare(_COMPARISONS[operation], *map(self.real, operands))
        if operation == "negation":
            return self._emit(f"xor {_BOOLEANS} {self._boolean(operands[0])}, {_all('i1', 'true')}")
        return self._emit(f"{_LOGIC[operation]} {_BOOLEANS} {self._boolean(operands[0])}, {self._boolean(operands[1])}")

    def _number(self, operation: str, operands: Sequence[Formula]) -> str:
        if operation == "select":
            return self._select(self._boolean(operands[0]), *map(self.real, operands[1:]))
        values = [self.real(operand) for operand in operands]
        if operation in _ARITHMETIC:
            return self._calculate(_ARITHMETIC[operation], *values)
        if operation in _EXTREMES:
            return self._select(self._compare(_EXTREMES[operation], values[1], values[0]), values[1], values[0])
        if operation in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[operation], values[0])
        if operation in _FROM_LIBRARY:
            return self._from_library(_FROM_LIBRARY[operation], values)
        return self._exp(values[0]) if operation == "exp" else self._on_bits(operation, values)

    def _intrinsic(self, name: str, value: str) -> str:
        return self._emit(f"call {_REALS} @llvm.{name}.v{LANES}f64({_REALS} {value})")

    def _integer(self, value: str) -> str:
        """Frozen, so that a value out of range gives some number and not undefined behaviour.

        Without AVX-512 a conversion takes each lane by itself, so none is made twice, or made and undone.
        """
        if value not in self._integers:
            converted = self._emit(f"fptosi {_REALS} {value} to {_INTEGERS}")
            self._integers[value] = self._emit(f"freeze {_INTEGERS} {converted}")
        return self._integers[value]

    def _on_bits(self, operation: str, values: list[str]) -> str:
        integers = [self._integer(value) for value in values]
        if operation.startswith("shift"):
            integers[1] = self._emit(f"and {_INTEGERS} {integers[1]}, {_all('i64', 63)}")
        if operation == "bit_count":
            negative = self._compare("olt", values[0], "zeroinitializer")
            opposite = self._emit(f"sub {_INTEGERS} zeroinitializer, {integers[0]}")
            size = self._emit(f"select {_BOOLEANS} {negative}, {_INTEGERS} {opposite}, {_INTEGERS} {integers[0]}")
            result = self._emit(f"call {_INTEGERS} @llvm.ctpop.v{LANES}i64({_INTEGERS} {size})")
        else:
            result = self._emit(f"{_ON_BITS[operation]} {_INTEGERS} {integers[0]}, {integers[1]}")
        real = self._emit(f"sitofp {_INTEGERS} {result} to {_REALS}")
        self._integers[real] = result
        return real

    def _exp(self, x: str) -> str:
        """e^x = 2^n e^r for |r| ≤ ½ ln 2, with e^r by its series. Two factors of 2^n cannot overflow too early."""
        for how, limit in zip(("olt", "ogt"), _EXP_RANGE, strict=True):
            x = self._select(self._compare(how, x, _all("double", limit)), _all("double", limit), x)
        scaled = self._calculate("fmul", x, _all("double", 1.0 / math.log(2.0)))
        n = self._intrinsic("floor", self._calculate("fadd", scaled, _all("double", 0.5)))
        for part in (LN2_HIGH, LN2_LOW):
            x = self._calculate("fsub", x, self._calculate("fmul", n, _all("double", part)))
        result = _all("double", 1.0 / math.factorial(_EXP_TERMS - 1))
        for power in reversed(range(_EXP_TERMS - 1)):
            coefficient = _all("double", 1.0 / math.factorial(power))
            result = self._calculate("fadd", self._calculate("fmul", result, x), coefficient)
        exponent = self._integer(n)
        half = self._emit(f"ashr {_INTEGERS} {exponent}, {_all('i64', 1)}")
        for part in (half, self._emit(f"sub {_INTEGERS} {exponent}, {half}")):
            biased = self._emit(f"add {_INTEGERS} {part}, {_all('i64', _EXPONENT_BIAS)}")
            bits = self._emit(f"shl {_INTEGERS} {biased}, {_all('i64', _FRACTION_BITS)}")
            result = self._calculate("fmul", result, self._emit(f"bitcast {_INTEGERS} {bits} to {_REALS}"))
        return result

    def _from_library(self, name: str, values: list[str]) -> str:
        results = []
        for lane in range(LANES):
            arguments = [self._emit(f"extractelement {_REALS} {value}, i32 {lane}") for value in values]
            results.append(self._emit(f"call double @{name}({', '.join(f'double {each}' for each in arguments)})"))
        return self._vector(results)

    def _vector(self, lanes: list[str]) -> str:
        vector = "undef"
        for lane, value in enumerate(lanes):
            vector = self._emit(f"insertelement {_REALS} {vector}, double {value}, i32 {lane}")
        return vector

    def _keep(self, values: np.ndarray) -> int:
        self.numbers.append(values)
        self._used += len(values)
        return self._used - len(values)

    def _load(self, index: int | str) -> str:
        return self._emit(f"load double, double* {self._emit(f'getelementptr double, double* %table, i64 {index}')}")

    def _spread(self, index: int) -> str:
        first = self._vector([self._load(index)])
        return self._emit(f"shufflevector {_REALS} {first}, {_REALS} undef, <{LANES} x i32> zeroinitializer")

    def _constant(self, value: float) -> str:
        return self._spread(self._keep(np.array([value])))

    def _lookup(self, entries: bytes, index: str) -> str:
        table = np.frombuffer(entries)
        if entries not in self._tables:
            self._tables[entries] = self._keep(table)
        last = self._constant(len(table) - 1.0)
        index = self._select(self._compare("ogt", index, "zeroinitializer"), index, "zeroinitializer")
        index = self._intrinsic("floor", self._select(self._compare("olt", index, last), index, last))
        places = self._integer(self._calculate("fadd", index, self._constant(self._tables[entries])))
        lanes = [self._emit(f"extractelement {_INTEGERS} {places}, i32 {lane}") for lane in range(LANES)]
        return self._vector([self._load(lane) for lane in lanes])
