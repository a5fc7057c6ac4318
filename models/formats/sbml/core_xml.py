"""An SBML file's XML with only what bears on the mathematics, so that a fault in the rest does no harm.

Notes, annotations and packages such as layout and render are left out, and missing flags get their defaults. Each
element keeps its line. The library takes entities and any depth of nesting, which can exhaust it: these are refused.
"""

import re
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from ...errors import ModelError
from ..language.expressions import MOST_DEPTH, Place, Text

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_PACKAGES_WITH_DYNAMICS = ("comp", "qual", "multi", "spatial", "arrays", "distrib", "dyn")
_LEVEL_3_PACKAGE = re.compile(r"/sbml/level3/version\d/(\w+)/version\d")
_COMMENTARY = ("notes", "annotation")
_LABELS = ("metaid", "sboTerm")

_DEFAULTS = {
    "compartment": {"constant": "false"},
    "species": {"constant": "false", "boundaryCondition": "false"},
    "parameter": {"constant": "false"},
    "reaction": {"reversible": "true"},
    "speciesReference": {"constant": "true", "stoichiometry": "1"},
    "event": {"useValuesFromTriggerTime": "true"},
    "trigger": {"initialValue": "true", "persistent": "true"},
    "unit": {"exponent": "1", "scale": "0", "multiplier": "1"},
}
"""What level 2 means where these are left out. Level 3 requires them, but many of its files do without."""


def core_xml(text: Text) -> str:
    """Raises `ModelError` for what is not well-formed, and for a package that can change the mathematics."""
    # The text is decoded already, so whatever encoding it declares no longer holds.
    return _Copier(text.name).copy(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text.contents))


class _Copier:
    def __init__(self, file: str) -> None:
        self._file, self._parser = file, expat.ParserCreate(namespace_separator=" ")
        self._written, self._line = [_DECLARATION], 1
        self._open: list[str | None] = []  # The namespace of each open element, or None for one that is left out.
        self._root: dict[str, str] = {}
        self._unit_compartments: set[str | None] = set()

    def copy(self, xml: str) -> str:
        parser = self._parser
        parser.StartElementHandler, parser.EndElementHandler = self._begin, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._characters, self._doctype
        try:
            parser.Parse(xml, True)
        except expat.ExpatError as error:
            place = Place(self._file, error.lineno, error.offset + 1)
            raise place.error(f"this is not well-formed XML: {expat.ErrorString(error.code)}.") from None
        return "".join(self._written)

    def _refusal(self, message: str) -> ModelError:
        return Place(self._file, self._parser.CurrentLineNumber).error(message)

    def _doctype(self, *parts: object) -> None:
        raise self._refusal("SBML has no <!DOCTYPE>. Remove it.")

    def _begin(self, full_name: str, attributes: dict[str, str]) -> None:
        namespace, _, name = full_name.rpartition(" ")
        if not self._open:
            if not (namespace and name == "sbml"):
                raise self._refusal("this is not SBML, which begins with <sbml xmlns=…>. Is it the right file?")
            self._root = attributes
        if len(self._open) == MOST_DEPTH:
            raise self._refusal(f"elements are nested more than {MOST_DEPTH} deep, which is the limit.")
        if self._open and self._is_left_out(namespace, name):
            self._open.append(None)
            return
        for qualified in attributes if self._open else ():
            self._check_package(qualified.rpartition(" ")[0])
        own = {key: value for key, value in attributes.items() if " " not in key and key not in _LABELS}
        if self._root.get("level", "").strip() == "3":
            own = self._defaults(name, own) | own
        if self._open[-1:] != [namespace]:
            own = {"xmlns": namespace} | own
        self._open.append(namespace)
        self._written.append("\n" * (self._parser.CurrentLineNumber - self._line))
        self._line = self._parser.CurrentLineNumber
        self._written.append(f"<{name}{''.join(f' {key}={quoteattr(value)}' for key, value in own.items())}>")

    def _end(self, full_name: str) -> None:
        if self._open.pop() is not None:
            self._written.append(f"</{full_name.rpartition(' ')[2]}>")

    def _characters(self, text: str) -> None:
        if self._open[-1] is not None:
            self._written.append(escape(text).replace("\n", " "))

    def _is_left_out(self, namespace: str, name: str) -> bool:
        if self._open[-1] is None or name in _COMMENTARY:
            return True
        self._check_package(namespace)
        return bool(_LEVEL_3_PACKAGE.search(namespace)) or f"{namespace} required" in self._root

    def _check_package(self, namespace: str) -> None:
        """A file says of each package whether it is required, which means that it can change the mathematics."""
        name = package[1] if (package := _LEVEL_3_PACKAGE.search(namespace)) else namespace
        is_required = self._root.get(f"{namespace} required", "false").strip() not in ("false", "0")
        if name in _PACKAGES_WITH_DYNAMICS or (is_required and name not in ("layout", "render")):
            raise self._refusal(f"the package '{name}' is not supported. Export the model as core SBML.")

    def _defaults(self, name: str, given: dict[str, str]) -> dict[str, str]:
        """Whether a species stands for its amount or its concentration is not guessed where that makes a difference."""
        defaults = _DEFAULTS.get(name, {})
        if name == "compartment" and re.fullmatch(r"\s*1(\.0*)?\s*", given.get("size", "")):
            self._unit_compartments.add(given.get("id"))
        flag_is_idle = given.get("compartment") in self._unit_compartments or "initialConcentration" in given
        if name == "species" and flag_is_idle:
            return defaults | {"hasOnlySubstanceUnits": "false"}
        if name == "reaction" and self._root.get("version", "").strip() == "1":
            return defaults | {"fast": "false"}
        return defaults
