"""The grammar of expressions and declarations, which PRISM's models and properties share, and its errors."""

import hashlib
import math
import re
from functools import cache, partial
from itertools import groupby
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.exceptions import VisitError
from lark.visitors import Transformer_NonRecursive

from ...errors import ModelError
from ...formulas.formula import LARGEST_INTEGER
from ..text import UNREADABLE
from .expressions import Constant, Declarations, Expression, Kind, Place, Text
from .operators import OPERATORS
from .scope import Number, Scope

_FUNCTIONS = ("min", "max", "floor", "ceil", "round", "pow", "mod", "log")

COMMENT = r"\/\/[^\n]*"
_NUMBER = r"(?:[0-9]+\.(?!\.)[0-9]*|\.?[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"[A-Za-z_][A-Za-z_0-9]*"
_STRING = r'"[^"\n]*"'
WORD = re.compile(rf"{COMMENT}|{_STRING}|{_NAME}|\.\.|{_NUMBER}|\S")
"""Cuts any text into comments, labels, names, numbers and single signs."""

_GRAMMAR = rf"""
constant: "const" [KIND] NAME ["=" expression] ";"
        | OLD_KIND NAME ["=" expression] ";"
formula: "formula" NAME "=" expression ";"
label: "label" STRING "=" expression ";"

?expression: implication | implication "?" expression ":" expression -> choice
?implication: equivalence | equivalence IMPLIES implication -> infix
?equivalence: either | either (IFF either)+ -> infix
?either: both | both (OR both)+ -> infix
?both: negation | negation (AND negation)+ -> infix
?negation: equality | NOT negation -> prefix
?equality: relation | relation ((EQUAL | UNEQUAL) relation)+ -> infix
?relation: sum | sum ((LESS | AT_MOST | MORE | AT_LEAST) sum)+ -> infix
?sum: product | product ((PLUS | MINUS) product)+ -> infix
?product: power | power ((TIMES | OVER) power)+ -> infix
?power: signed | signed (POWER signed)+
?signed: atom | MINUS signed -> prefix
?atom: NUMBER -> number
     | (TRUE | FALSE) -> truth
     | NAME -> name
     | STRING -> quoted
     | FUNCTION "(" expression ("," expression)* ")" -> call
     | _FUNC "(" NAME ("," expression)+ ")" -> call
     | "(" expression ")"

KIND.2: /(int|double|bool|rate|prob)\b(?!\s*[=;])/
OLD_KIND: /(rate|prob)\b/
FUNCTION.2: /({"|".join(_FUNCTIONS)})(?=\s*\()/
_FUNC.2: /func(?=\s*\()/
NUMBER: /{_NUMBER}/
NAME: /{_NAME}/
STRING: /{_STRING}/
TRUE: "true"
FALSE: "false"
IMPLIES: "=>"
IFF: "<=>"
OR: "|"
AND: "&"
NOT: "!"
EQUAL: "="
UNEQUAL: "!="
LESS: "<"
AT_MOST: "<="
MORE: ">"
AT_LEAST: ">="
PLUS: "+"
MINUS: "-"
TIMES: "*"
OVER: "/"
POWER: "^"
COMMENT: /{COMMENT}/
%ignore COMMENT
%ignore /\s+/
"""

_KINDS: dict[str | None, Kind] = {
    None: "int",
    "int": "int",
    "bool": "bool",
    "double": "double",
    "rate": "double",
    "prob": "double",
}
_PATTERNS = {"NAME": "a name", "STRING": "a name in quotes", "NUMBER": "a number", "PRIMED": "an update such as x'"}
_OPERATOR_SIGNS = {f"'{sign}'" for sign in OPERATORS}
_SHOWN_CHARACTERS = 50


class Builder(Transformer_NonRecursive[Token, Any]):
    """Makes expressions from a parse tree, and collects its `declarations`. Each method is a rule of the grammar."""

    also_names: tuple[str, ...] = ()
    """The keywords that are names wherever they cannot be keywords."""

    def __init__(self, file: str) -> None:
        super().__init__(visit_tokens=False)
        self.file, self.declarations = file, Declarations()

    def place(self, token: Token) -> Place:
        return Place(self.file, token.line or 1, token.column or 1)

    def unquoted(self, token: Token) -> str:
        if UNREADABLE in token:
            raise self.place(token).error("this name is in a legacy code page. Save the file as UTF-8.")
        if not token.isprintable():
            raise self.place(token).error("this name has a control character in it. Take that out.")
        return token[1:-1]

    def constant(self, parts: list[Any]) -> None:
        kind, name, definition = parts
        self.declarations.add_constant(str(name), Constant(_KINDS[kind], definition, self.place(name)))

    def formula(self, parts: list[Any]) -> None:
        self.declarations.add_formula(str(parts[0]), parts[1])

    def label(self, parts: list[Any]) -> None:
        self.declarations.add_label(self.unquoted(parts[0]), parts[1])

    def choice(self, parts: list[Expression]) -> Expression:
        return Expression("?", parts[0].place, tuple(parts))

    def infix(self, parts: list[Any]) -> Expression:
        """From left to right. A run of one operator that takes any number of operands makes one node."""
        result = parts[0]
        for sign, run in groupby(zip(parts[1::2], parts[2::2], strict=True), key=lambda pair: str(pair[0])):
            pairs = list(run)
            if OPERATORS[sign].operands is None:
                result = Expression(sign, self.place(pairs[0][0]), (result, *(operand for _, operand in pairs)))
                continue
            for token, operand in pairs:
                result = Expression(sign, self.place(token), (result, operand))
        return result

    def power(self, parts: list[Any]) -> Expression:
        """PRISM's manual takes a^b^c from the left, and its parser from the right."""
        base, sign, exponent, *more = parts
        if more:
            raise self.place(more[0]).error("a^b^c can be read in two ways. Write a^(b^c) or (a^b)^c.")
        return Expression("^", self.place(sign), (base, exponent))

    def prefix(self, parts: list[Any]) -> Expression:
        sign, operand = parts
        return Expression("minus" if sign.type == "MINUS" else "!", self.place(sign), (operand,))

    def number(self, parts: list[Token]) -> Expression:
        (token,) = parts
        value, is_integer = float(token), token.isdigit()
        if value >= (LARGEST_INTEGER if is_integer else math.inf):
            raise self.place(token).error("this number is too large. An int must be below 2^53, and a double 1e308.")
        return Expression("literal", self.place(token), value=int(value) if is_integer else value)

    def truth(self, parts: list[Token]) -> Expression:
        return Expression("literal", self.place(parts[0]), value=parts[0] == "true")

    def name(self, parts: list[Token]) -> Expression:
        return Expression("name", self.place(parts[0]), value=str(parts[0]))

    def quoted(self, parts: list[Token]) -> Expression:
        return Expression("label", self.place(parts[0]), value=self.unquoted(parts[0]))

    def call(self, parts: list[Any]) -> Expression:
        name, *operands = parts
        if str(name) not in _FUNCTIONS:
            raise self.place(name).error(_no_function(name))
        return Expression(str(name), self.place(name), tuple(operands))


def parsed(text: Text, rules: str, builder: Builder, start: str = "start") -> Any:
    """What the builder makes of a text, by these rules and those of expressions. Raises `ModelError` at a mistake."""
    parser = _parser(rules, start)
    try:
        tree: Tree[Token] = parser.parse(text.contents, on_error=partial(_taken_as_name, builder.also_names))
    except UnexpectedToken as error:
        expected = error.accepts or error.expected
        raise _syntax_error(text, error.token, {_described(parser, name) for name in expected}) from None
    except UnexpectedCharacters as error:
        token = Token("", error.char, error.pos_in_stream, error.line, error.column)
        raise _syntax_error(text, token, set()) from None
    try:
        return builder.transform(tree)
    except VisitError as error:
        raise error.orig_exc from None


def _taken_as_name(keywords: tuple[str, ...], error: UnexpectedInput) -> bool:
    """Whether the parser can go on. Its lexer looks for the tokens that can follow anywhere, and not just here."""
    if not (isinstance(error, UnexpectedToken) and error.token.type in keywords and "NAME" in error.accepts):
        return False
    error.interactive_parser.feed_token(error.token.update(type="NAME"))
    return True


def number_of(text: str) -> Number:
    """The value of an expression without names, such as 1/3. Raises `ModelError`."""
    source = Text(repr(text[:_SHOWN_CHARACTERS]), text)
    return Scope(Declarations(), {}).constant(parsed(source, "?start: expression", Builder(source.name)))


def words_of(contents: str) -> list[str]:
    """A text without its comments and its layout."""
    return [word for word in WORD.findall(contents) if not word.startswith("//")]


def identity_of(contents: str) -> str:
    """A hash that comments and layout do not change."""
    return hashlib.sha256(" ".join(words_of(contents)).encode()).hexdigest()[:16]


@cache
def _parser(rules: str, start: str) -> Lark:
    return Lark(rules + _GRAMMAR, parser="lalr", start=start)


def _described(parser: Lark, terminal: str) -> str:
    if terminal in ("$END", "<END-OF-FILE>"):
        return "the end"
    pattern = parser.get_terminal(terminal).pattern
    return f"'{pattern.value}'" if pattern.type == "str" else _PATTERNS.get(terminal, "")


def _no_function(name: str) -> str:
    return f"there is no function '{name}'. There are {', '.join(_FUNCTIONS)}."


def _syntax_error(text: Text, token: Token, expected: set[str]) -> ModelError:
    """At the end of the text, lark gives the place of the last token."""
    place = Place(text.name, token.line or 1, token.column or 1)
    line = text.contents.split("\n")[place.line - 1]
    before = line[: place.column - 1]
    if token == "(" and (called := re.search(rf"{_NAME}$", before[-_SHOWN_CHARACTERS:])):
        return place.error(_no_function(called[0]))
    found = "the text ends too soon" if token.type == "$END" else f"{token[:_SHOWN_CHARACTERS]!r} cannot stand here"
    shown = line[max(len(before) - _SHOWN_CHARACTERS, 0) : len(before) + _SHOWN_CHARACTERS]
    shown = "".join(char if char.isprintable() else " " for char in shown).strip()
    return place.error(f"{found}.{_advice(token, line[len(before) :], expected)} The line reads: {shown}")


def _advice(token: Token, rest: str, expected: set[str]) -> str:
    if token == UNREADABLE:
        return " It is a letter of a legacy code page, which only a comment may have."
    if re.match(r"\w*[“”„‘’′]", rest):
        return " Use straight quotes."
    if not token.isascii():
        return " Outside comments and quotes, use only the letters and signs of ASCII."
    if "a number" in expected:
        expected = expected - {"a number", "a name", "a name in quotes", "'true'", "'false'", "'('", "'-'", "'!'"}
        expected.add("an expression")
    elif "'*'" in expected:
        expected = expected - _OPERATOR_SIGNS | {"an operator"}
    choices = sorted(expected - {""})
    return f" Expected {' or '.join(choices)}." if choices else ""
