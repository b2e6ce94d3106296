"""Reading a formula as text. Formulaic only parses it here, and nothing in it is ever evaluated."""

import ast
import math
import re
from contextlib import suppress
from typing import Any, NamedTuple
from unicodedata import normalize

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

_MAX_CHARACTERS = 1000
_MAX_TERMS = 4000  # that products and powers may give, before the repeated ones are dropped
_MAX_POWER = 20  # beyond which any base gives too many terms
_FACTOR = re.compile(
    r"""C\((\w+)
    (?:,\ (?:Treatment\(|contr\.treatment\()?  # as patsy and formulaic write it
        (?:ref=|base=|reference=)?
        (.*?)\)?                               # the reference level, if one is given
    )?\)""",
    re.VERBOSE,
)


class Variable(NamedTuple):
    """A column of the table, as a formula names it."""

    name: str
    categorical: bool = False  # whether it was written as C(name)
    reference: Any = None  # the level against which the others are compared


def parse(by: str, columns: list[str]) -> list[tuple[Variable, ...]]:
    """Return the terms of a formula over those columns, main effects first; or that one column."""
    if by in columns:
        return [(Variable(by),)]
    text, names = _with_placeholders(by[:_MAX_CHARACTERS], columns)

    def restored(text: str) -> str:
        return re.sub(r"column_\d+_", lambda found: names.get(found[0], found[0]), text)

    if "|" in text:
        raise ValueError(
            f"by={by!r} has a random effect, but the right side of a formula here has only fixed "
            "ones. Subjects are the unit with a GroupEstimator. For items, take to_data_frame() "
            "into a mixed model, as the tutorial on mixed models does."
        )
    try:
        tree = DefaultFormulaParser().get_ast(text)
        if len(by) > _MAX_CHARACTERS or _count_terms(tree) > _MAX_TERMS:
            raise ValueError(f"by={by[:40]!r}... has too many terms for the trials of a recording.")
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        reason = restored(str(error).splitlines()[0].rstrip("."))
        raise ValueError(
            f"by={by!r} is neither one of the columns {columns} nor a formula over them "
            f"({reason}). Put a name that has spaces or signs in backticks: '`word length` + rt'."
        ) from None
    if not isinstance(formula, SimpleFormula) or "1" not in map(str, formula):
        raise ValueError(
            f"by={by!r} must be only the right side of a formula, with its intercept, such as "
            "'load * cue + rt'."
        )

    def variable(code: str) -> Variable:
        if code in names:
            return Variable(names[code])
        if found := _FACTOR.fullmatch(code):
            with suppress(KeyError, SyntaxError, TypeError, ValueError):
                return Variable(names[found[1]], True, ast.literal_eval(found[2] or "None"))
        raise ValueError(
            f"by={by!r} holds {restored(code)!r}, but a formula is not run as code. It may have "
            "column names, C(column) and C(column, ref='level'). Make anything else a new column."
        )

    terms = [
        tuple(variable(factor.expr) for factor in term.factors)
        for term in formula
        if str(term) != "1"
    ]
    for name in names.values():  # also one that is only subtracted
        if name not in columns:
            raise ValueError(
                f"by={by!r} names {name!r}, which is none of the columns {columns}, nor a tag of "
                "an event type."
            )
    if not terms:
        raise ValueError(f"by={by!r} names no column, so there is nothing to compare.")
    return terms


def _with_placeholders(by: str, columns: list[str]) -> tuple[str, dict[str, str]]:
    """Replace each name by a plain identifier, and also return the name of each identifier.

    Python's parser would trip over hyphens and keywords, and would turn a micro sign into a mu.
    """
    hyphenated = [re.escape(name) for name in columns if re.fullmatch(r"\w[\w.]*-[\w.-]+", name)]
    whole = "|".join(sorted(hyphenated, key=len, reverse=True)) or "(?!)"
    tokens = rf"""(?x) `([^`]*)` | Q\(\s*['"](.*?)['"]\s*\)  # a quoted name
        | ({whole})(?![\w.])  # a column with a hyphen, which may begin as a number does
        | "[^"]*" | '[^']*' | (?:[\d.]+|True|False)(?![\w.])  # a literal
        | ([\w.]+)(?![\w.]|\s*[(=])  # a bare name, which is no function or keyword"""
    spellings = {normalize("NFKC", name): name for name in columns}
    placeholders: dict[str, str] = {}

    def replaced(token: re.Match[str]) -> str:
        if not token.lastindex:
            return token[0]
        name = token[token.lastindex]
        if name not in columns:
            name = spellings.get(normalize("NFKC", name), name)
        return placeholders.setdefault(name, f"column_{len(placeholders)}_")

    text = re.sub(tokens, replaced, by)
    return text, {placeholder: name for name, placeholder in placeholders.items()}


def _count_terms(node: Any) -> int:
    """Bound the number of terms that Formulaic would go through for a part of the syntax tree."""
    if not isinstance(node, ASTNode):
        return 1
    counts = list(map(_count_terms, node.args))
    if node.operator.symbol in ("+", "-"):
        return sum(counts)
    if node.operator.symbol in ("**", "^"):
        power = str(node.args[1])
        base = min(max(counts[0], 2), _MAX_TERMS)
        return base ** min(int(power) if power.isdecimal() else _MAX_POWER, _MAX_POWER)
    return math.prod(count + 1 for count in counts) - 1
