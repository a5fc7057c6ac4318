"""Random PRISM programs, each as text and as plain Python that means the same. Neither uses the reader's code."""

import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

from arrayrqmc.models.formats.file_models import Asked, model_class
from arrayrqmc.models.formats.language.expressions import Text


def model_of(program, wanted="P=? [ F false ]", **constants):
    asked = Asked(Text("m.prism", program), Text("m.props", wanted), 0)
    return model_class(asked, lambda name: False)(**constants)


CHOICE, IMPLIES, IFF, OR, AND, NOT, EQUALITY, RELATION, SUM, PRODUCT, POWER, SIGNED, ATOM = range(13)
"""How tightly each binds, from the manual."""


class Term(NamedTuple):
    """`value` takes a function that looks names up."""

    text: str
    level: int
    value: Any

    def within(self, level):
        return self.text if self.level >= level else f"({self.text})"


INFIX = {
    "+": (SUM, lambda a, b: a + b),
    "-": (SUM, lambda a, b: a - b),
    "*": (PRODUCT, lambda a, b: a * b),
    "/": (PRODUCT, lambda a, b: a / b),
    "^": (POWER, lambda a, b: a**b),
    "<": (RELATION, lambda a, b: a < b),
    "<=": (RELATION, lambda a, b: a <= b),
    ">": (RELATION, lambda a, b: a > b),
    ">=": (RELATION, lambda a, b: a >= b),
    "=": (EQUALITY, lambda a, b: a == b),
    "!=": (EQUALITY, lambda a, b: a != b),
    "&": (AND, lambda a, b: a and b),
    "|": (OR, lambda a, b: a or b),
    "<=>": (IFF, lambda a, b: a == b),
    "=>": (IMPLIES, lambda a, b: b or not a),
}
FUNCTIONS = {
    "min": min,
    "max": max,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda x: math.floor(x + 0.5),
    "mod": lambda a, b: a % b,
    "pow": lambda a, b: a**b,
    "log": lambda a, b: math.log(a) / math.log(b),
}


def literal(value):
    return Term(str(value).lower(), ATOM, lambda _: value)


def name(text):
    return Term(text, ATOM, lambda look: look(text))


def infix(sign, a, b):
    level, function = INFIX[sign]
    left, right = (level + 1, level) if sign == "=>" else (level, level + 1)
    left += sign == "^"
    return Term(
        f"{a.within(left)} {sign} {b.within(right)}", level, lambda look: function(a.value(look), b.value(look))
    )


def call(function, *terms, old=False):
    text = f"{f'func({function}, ' if old else f'{function}('}{', '.join(term.text for term in terms)})"
    return Term(text, ATOM, lambda look: FUNCTIONS[function](*(term.value(look) for term in terms)))


def choice(test, a, b):
    text = f"{test.within(IMPLIES)} ? {a.within(IMPLIES)} : {b.text}"
    return Term(text, CHOICE, lambda look: a.value(look) if test.value(look) else b.value(look))


class Terms:
    """Draws terms over some names. Doubles that are compared are multiples of 1/4, so that none rounds."""

    def __init__(self, rng, integers, booleans):
        self.rng, self.integers, self.booleans = rng, integers, booleans

    def whole(self, depth):
        rng, deeper = self.rng, depth - 1
        if depth <= 0:
            return name(rng.choice(self.integers)) if rng.random() < 0.7 else literal(rng.randrange(4))
        match rng.randrange(8):
            case 0 | 1 | 2:
                return infix(rng.choice("+-*"), self.whole(deeper), self.whole(rng.randrange(depth)))
            case 3:
                terms = [self.whole(deeper) for _ in range(rng.randint(2, 3))]
                return call(rng.choice(["min", "max"]), *terms, old=rng.random() < 0.3)
            case 4:
                quotient = infix("/", self.whole(deeper), literal(rng.choice([2, 4])))
                return call(rng.choice(["floor", "ceil", "round"]), quotient)
            case 5:
                return call("mod", self.whole(deeper), literal(rng.randint(1, 3)))
            case 6:
                inner = self.whole(deeper)
                negative = Term(f"-{inner.within(SIGNED)}", SIGNED, lambda look: -inner.value(look))
                return infix("^", negative, literal(rng.randrange(3))) if rng.random() < 0.5 else negative
        return choice(self.truth(deeper), self.whole(deeper), self.whole(deeper))

    def truth(self, depth):
        rng, deeper = self.rng, depth - 1
        if depth <= 0:
            return name(rng.choice(self.booleans)) if rng.random() < 0.8 else literal(rng.random() < 0.8)
        match rng.randrange(6):
            case 0 | 1:
                return infix(rng.choice(["<", "<=", ">", ">=", "=", "!="]), self.whole(deeper), self.whole(0))
            case 2 | 3:
                return infix(
                    rng.choice(["&", "|", "|", "=>", "<=>", "=", "!="]), self.truth(deeper), self.truth(deeper)
                )
            case 4:
                inner = self.truth(deeper)
                return Term(f"!{inner.within(NOT)}", NOT, lambda look: not inner.value(look))
        return choice(self.truth(deeper), self.truth(deeper), self.truth(deeper))

    def rate(self):
        positive = call("max", self.whole(2), literal(self.rng.choice([0, 0.5])))
        return self.rng.choice(
            [positive, infix("/", positive, literal(3)), call("log", infix("+", positive, literal(2)), literal(2))]
        )


class OutOfRange(Exception):
    pass


class Program:
    """A global g, and modules 0, 1 and 2 with x0, b0, x1, … Module 2 is a renamed copy of module 0."""

    HIGH = 3
    VARIABLES = ("g", "x0", "b0", "x1", "b1", "x2", "b2")

    def __init__(self, rng):
        self.continuous = rng.random() < 0.5
        self.constants = {"c": rng.randrange(3), "d": rng.randrange(3)}
        terms = Terms(rng, ["g", "x0", "x1", "x2", "c"], ["b0", "b1", "b2"])
        self.formulas = {"f": terms.whole(2), "h": terms.truth(2)}
        terms.integers.append("f")
        terms.booleans.append("h")
        self.renaming = {"x0": "x2", "b0": "b2", "x2": "x1", "c": "d", "go": rng.choice(["go", "up", "own"])}
        self.commands = [[self._command(terms, module) for _ in range(rng.randint(2, 4))] for module in range(2)]
        self.start = (0, rng.randint(0, self.HIGH), False, 0, True)
        self.start += self.start[1:3]
        actions = sorted({action for commands in self.commands for action, *_ in commands})
        self.rewards = [(action, terms.truth(1), terms.whole(1)) for action in (None, None, rng.choice(actions))]

    def _command(self, terms, module):
        rng = terms.rng
        action, count = rng.choice(["", "", "go", "up"]), rng.randint(1, 2)
        chance = choice(terms.truth(1), literal(0.25), literal(rng.choice([0.0, 0.5])))
        weights = [literal(1)] if count == 1 else [chance, infix("-", literal(1), chance)]
        updates = []
        for weight in [terms.rate() for _ in range(count)] if self.continuous else weights:
            new = {f"b{module}": terms.truth(2)} if rng.random() < 0.5 else {}
            for variable in rng.sample([f"x{module}", "g"][: 1 if action else 2], 1 if action else rng.randint(0, 2)):
                step = infix(rng.choice("+-"), name(variable), literal(1))
                new[variable] = step if rng.random() < 0.15 else call("mod", terms.whole(2), literal(self.HIGH + 1))
            updates.append((weight, new))
        return action, terms.truth(rng.randint(0, 2)), updates

    @property
    def text(self):
        lines = ["ctmc" if self.continuous else "dtmc", f"global g : [0..{self.HIGH}];"]
        lines += [f"const int {constant} = {value};" for constant, value in self.constants.items()]
        lines += [f"formula {formula} = {term.text};" for formula, term in self.formulas.items()]
        for module, commands in enumerate(self.commands):
            lines += [f"module m{module}", f"x{module} : [0..{self.HIGH}] init {self.start[1 + 2 * module]};"]
            lines.append(f"b{module} : bool{' init true' * module};")
            for action, guard, updates in commands:
                news = [" & ".join(f"({own}' = {term.text})" for own, term in new.items()) for _, new in updates]
                parts = [f"{weight.text} : {new or 'true'}" for (weight, _), new in zip(updates, news, strict=True)]
                lines.append(f"[{action}] {guard.text} -> {' + '.join(parts)};")
            lines.append("endmodule")
        lines.append(f"module m2 = m0 [{', '.join(f'{old}={new}' for old, new in self.renaming.items())}] endmodule")
        lines.append("rewards")
        for action, guard, value in self.rewards:
            lines.append(f"{'' if action is None else f'[{action}]'} {guard.text} : {value.text};")
        return "\n".join([*lines, "endrewards"])

    def _looker(self, state, renaming):
        values = dict(zip(self.VARIABLES, state, strict=True)) | self.constants

        def look(text):
            return self.formulas[text].value(look) if text in self.formulas else values[renaming.get(text, text)]

        return look

    def transitions(self, state):
        """(action, next state, rate or probability) for each way out."""
        enabled = defaultdict(dict)
        for module, (commands, renaming) in enumerate(
            zip([*self.commands, self.commands[0]], [{}, {}, self.renaming], strict=True)
        ):
            look = self._looker(state, renaming)
            for action, guard, updates in commands:
                own = enabled[renaming.get(action, action)].setdefault(module, [])
                if guard.value(look):
                    news = [{renaming.get(v, v): term.value(look) for v, term in new.items()} for _, new in updates]
                    own.append([(weight.value(look), new) for (weight, _), new in zip(updates, news, strict=True)])
        choices = [("", [command]) for own in enabled.pop("", {}).values() for command in own]
        choices += [(action, each) for action, own in enabled.items() for each in itertools.product(*own.values())]
        found = []
        for action, commands in choices:
            if any(
                weight and not 0 <= value <= self.HIGH
                for own in commands
                for weight, new in own
                for value in new.values()
            ):
                raise OutOfRange
            for parts in itertools.product(*commands):
                values = dict(zip(self.VARIABLES, state, strict=True))
                for _, new in parts:
                    values |= new
                weight = math.prod(weight for weight, _ in parts) / (1 if self.continuous else len(choices))
                found += [(action, tuple(values.values()), weight)] if weight else []
        return found

    def reward(self, state):
        look, earned = self._looker(state, {}), 0.0
        for action, guard, value in self.rewards:
            times = 1.0 if action is None else sum(rate for own, _, rate in self.transitions(state) if own == action)
            earned += times * guard.value(look) * value.value(look)
        return earned
