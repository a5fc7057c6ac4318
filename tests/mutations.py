"""Seeded damage to model files and properties. Each result must be read or refused, and nothing else."""

import random
import re

NUMBERS = ["0", "-1", "0.5", "1e308", "1e999", "1e-320", "9007199254740991", "9" * 400, "NaN", "INF", "-INF", ""]
SIGNS = "( ) [ ] { } ; : , ' \" = ! & | ? + - * / ^ < > <= => <=> .. -> // || µ \x1b ’"
KEYWORDS = "P R S T F G X U W C I LRA filter true init endinit const formula label module endmodule rewards min global"
EXTREMES = ["10^400", "pow(9, 9999999999)", "2.0^1e9", "1/0", "0/0", "mod(1, 0)", "log(0, 0)", "floor(1e300)"]
CYCLES = ["formula a = b; formula b = a;", "const c = c;", 'label "l" = "l";']
WORDS = [*SIGNS.split(), *KEYWORDS.split(), *EXTREMES, *CYCLES, '"init"', '"deadlock"']
TAGS = """plus minus times divide power root log factorial lt eq and not piecewise true pi infinity notanumber apply
lambda bvar degree math semantics sep ci annotation notes trigger priority delay kineticLaw event species model"""
ELEMENTS = [
    *(f"<{name}/>" for name in TAGS.split()),
    *(
        f'<csymbol definitionURL="http://www.sbml.org/sbml/symbols/{name}"/>'
        for name in ("time", "delay", "rateOf", "avogadro", "other")
    ),
    *["<ci> t </ci>", '<cn type="rational"> 1 <sep/> 0 </cn>', '<cn type="e-notation"> 1 <sep/> 99999 </cn>'],
    *["<![CDATA[<]]>", "&amp;", "&unknown;", "<?target data?>", '<x:y xmlns:x="urn:x"/>'],
]
KINDS_OF_WORD = [r"\b(\d+|[cdfgpqyN]|x\d|broken|spares)\b", r"[+*/^]|-(?!>)", r"(?<!-)[<>]=?|!=", r"[&|]"]
"""Within a kind, one word can mostly take another's place and leave the syntax whole."""
DEPTHS = [3, 60, 190, 3000]
ENCODINGS = ["utf-16", "utf-16-be", "utf-32", "utf-8-sig", "cp1252", "utf-7"]


def mutants(samples, mutate, count):
    """So many files' contents. Each has a seed of its own, so a larger count only adds to them."""
    for seed in range(count):
        rng = random.Random(seed)
        text = rng.choice(samples)
        for _ in range(rng.choice([1, 1, 1, 2, 3])):
            text = mutate(text, rng)
        yield _damaged_bytes(text, rng) if rng.random() < 0.08 else text.encode()


def _damaged_bytes(text, rng):
    data = text.encode(rng.choice(ENCODINGS), "replace")
    at = rng.randrange(len(data) + 1)
    return rng.choice([data, data[:at], data[at:], data[:at] + rng.randbytes(rng.randint(1, 4)) + data[at:]])


def _matches(pattern, text):
    return list(re.finditer(pattern, text, re.DOTALL)) or [re.match("", text)]


def _replaced(text, match, new):
    return text[: match.start()] + new + text[match.end() :]


def _rearranged(text, parts, others, rng):
    """One of the parts is deleted, doubled, swapped with another, or replaced or joined by something else."""
    first, second = sorted((rng.choice(parts), rng.choice(parts)), key=lambda part: part.start())
    if rng.random() < 0.2 and first.end() <= second.start():
        return _replaced(_replaced(text, second, first[0]), first, second[0])
    part, other = rng.choice(parts), rng.choice(others)
    return _replaced(text, part, rng.choice(["", f"{part[0]} {part[0]}", second[0], other, f"{other} {part[0]}"]))


def of_prism(text, rng):
    """For a model or for properties."""
    text = re.sub(r"//.*", "", text)
    names, numbers = _matches(r"\b[A-Za-z_]\w*", text), _matches(r"\b\d+(\.\d+)?", text)
    match rng.randrange(9):
        case 0 | 1:
            return _rearranged(text, _matches(r'"[^"\n]*"|\w+|<=|>=|->|\.\.|\S', text), WORDS, rng)
        case 2:
            return _rearranged(text, _matches(r"[^\n]+", text), WORDS, rng)
        case 3:
            return _replaced(text, rng.choice(names), rng.choice(names)[0])
        case 4:
            return _replaced(text, rng.choice(numbers), rng.choice([*NUMBERS, *EXTREMES, rng.choice(names)[0]]))
        case 5 | 6 | 7:
            alike = _matches(rng.choice(KINDS_OF_WORD), text)
            return _replaced(text, rng.choice(alike), rng.choice(alike)[0])
    part, depth = rng.choice(numbers + names), rng.choice(DEPTHS)
    before, after = rng.choice([("(", ")"), ("-", ""), ("!", ""), ("min(1,", ")"), ("2^(", ")"), ("(true?1:", ")")])
    return _replaced(text, part, before * depth + part[0] + after * depth)


def of_sbml(text, rng):
    values = _matches(r'(?<==")[^"]*(?=")|(?<=<ci>)[^<]*|(?<=<cn>)[^<]*|(?<="integer">)[^<]*', text)
    match rng.randrange(7):
        case 0:
            return _rearranged(text, _matches(r' [\w:]+="[^"]*"', text), [' fast="true"', ' id="t"'], rng)
        case 1:
            return _rearranged(text, _matches(r"<\w[^<>]*/>|<c[in]\b[^<]*</c[in]>", text), ELEMENTS, rng)
        case 2:
            name = rng.choice(_matches(r"(?<=</)\w+", text))[0]
            return _rearranged(text, _matches(rf"<{name}\b.*?</{name}>", text), ELEMENTS, rng)
        case 3:
            return _replaced(text, rng.choice(values), rng.choice([*NUMBERS, rng.choice(values)[0]]))
        case 4:
            flag = rng.choice(_matches("true|false", text))
            return _replaced(text, flag, "false" if flag[0] == "true" else "true")
        case 5:
            ids = _matches(r"(?<=<ci>)[^<]*", text)
            return _replaced(text, rng.choice(ids), rng.choice(ids + _matches(r'(?<= id=")\w+', text))[0])
    part, depth = rng.choice(_matches(r"<c[in]\b[^<]*</c[in]>", text)), rng.choice(DEPTHS)
    before = rng.choice(["<apply><minus/>", "<apply><exp/>", f"<apply><power/>{part[0]}", f"<apply><minus/>{part[0]}"])
    return _replaced(text, part, before * depth + part[0] + "</apply>" * depth)
