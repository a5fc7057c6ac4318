"""A text of properties, cut into its statements, so that one that cannot be answered does not hold up the others."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from ...errors import ModelError
from ..language.expressions import Declarations, Place, Text
from ..language.parsing import WORD, Builder, identity_of, parsed
from ..language.scope import nearest

MOST_PROPERTIES = 1000

_RULES = "start: (constant | formula | label)*"
_DECLARING = ("const", "formula", "label", "rate", "prob")
_OPENING, _CLOSING = "([{", ")]}"


class Statement(NamedTuple):
    """One property as it is written: from the character `start` of the text to before `stop`, without its name."""

    name: str | None
    place: Place
    start: int
    stop: int
    words: tuple[str, ...]
    shown: str

    @property
    def title(self) -> str:
        return self.name or self.shown


@dataclass(frozen=True)
class PropertyFile:
    """`identity` is a hash of the declarations."""

    text: Text
    declarations: Declarations
    statements: tuple[Statement, ...]
    identity: str

    def find(self, wanted: str) -> int:
        """The index of the property that has this name, or this number counted from 1."""
        names = [statement.name for statement in self.statements]
        wanted = wanted.strip().strip('"')
        if wanted in names:
            return names.index(wanted)
        if wanted in map(str, range(1, len(names) + 1)):
            return int(wanted) - 1
        hint = nearest(wanted, filter(None, names)) or f" Choose from: {self.choices()}."
        raise ModelError(f"{self.text.name} has no property '{wanted}'.{hint}")

    def choices(self) -> str:
        return ", ".join(own.name or str(number) for number, own in enumerate(self.statements[:30], start=1))

    def alone(self, statement: Statement) -> Text:
        """The text with nothing but this statement, which keeps its line and its column."""
        margin = "\n" * (statement.place.line - 1) + " " * (statement.place.column - 1)
        return Text(self.text.name, margin + self.text.contents[statement.start : statement.stop])


@lru_cache(maxsize=8)
def read_properties(text: Text) -> PropertyFile:
    """Raises `ModelError` for a mistake in a declaration. The properties themselves are not read yet."""
    contents, builder = text.contents, Builder(text.name)
    statements: list[Statement] = []
    declared, done = [], 0
    for words in _statements(contents):
        if words[0][0] in _DECLARING:
            declared += [re.sub(r"[^\n]", " ", contents[done : words[0].start()]), _between(words)]
            done = words[-1].end()
        elif words[0][0] != ";":
            statements.append(_statement(text, words))
        if len(statements) > MOST_PROPERTIES:
            raise statements[-1].place.error(f"there are more than {MOST_PROPERTIES:,} properties, which is the limit.")
    declarations = "".join(declared)
    if declarations:
        parsed(Text(text.name, declarations), _RULES, builder)
    _check_names(text, statements)
    return PropertyFile(text, builder.declarations, tuple(statements), identity_of(declarations))


def _statements(contents: str) -> Iterator[list[re.Match[str]]]:
    """A statement ends with a semicolon. A property may also end with its line, if the next does not go on with it."""
    words: list[re.Match[str]] = []
    depth = 0
    for word in WORD.finditer(contents):
        if word[0].startswith("//"):
            continue
        if words and depth <= 0 and _begins_another(words, word):
            yield words
            words, depth = [], 0
        words.append(word)
        depth += (word[0] in _OPENING) - (word[0] in _CLOSING)
        if word[0] == ";":
            yield words
            words, depth = [], 0
    if words:
        yield words


def _begins_another(words: list[re.Match[str]], word: re.Match[str]) -> bool:
    last = words[-1]
    is_integer = words[0][0] not in _DECLARING and (last[0] in ")]" or last[0][-1].isalnum() or last[0][-1] == '"')
    can_begin = word[0][0].isalnum() or word[0][0] in '"(!'
    return is_integer and can_begin and "\n" in word.string[last.end() : word.start()]


def _between(words: list[re.Match[str]]) -> str:
    return words[0].string[words[0].start() : words[-1].end()]


def _statement(text: Text, words: list[re.Match[str]]) -> Statement:
    name = None
    if words[-1][0] == ";":
        words = words[:-1]
    if len(words) > 2 and words[1][0] == ":" and len(words[0][0]) > 1 and words[0][0].startswith('"'):
        name, words = _printable(words[0][0][1:-1]), words[2:]
    start = words[0].start()
    place = Place(text.name, text.contents.count("\n", 0, start) + 1, start - text.contents.rfind("\n", 0, start))
    shown = WORD.sub(lambda word: "" if word[0].startswith("//") else word[0], _between(words))
    own_words = tuple(word[0] for word in words)
    return Statement(name, place, start, words[-1].end(), own_words, _printable(" ".join(shown.split())))


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def _check_names(text: Text, statements: list[Statement]) -> None:
    if not statements:
        raise ModelError(f"{text.name} has no property. Write one such as P=? [ F<=10 x=0 ].")
    seen = set()
    for statement in statements:
        if statement.name and statement.name in seen:
            raise statement.place.error(f'there are two properties "{statement.name}". Rename one.')
        seen.add(statement.name)
