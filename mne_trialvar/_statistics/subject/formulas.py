"""Reading a formula as text. Formulaic only parses it here, and nothing in it is ever evaluated."""

import ast
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any
from unicodedata import normalize

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

_REFERENCES = {"ref", "base", "reference"}
_TREATMENTS = {"Treatment", "contr.treatment"}
_LONGEST = 1000  # characters
_MOST_TERMS = 4000  # that products and powers may give, before the repeated ones are dropped
# A name in backticks, text in quotes, or words joined by hyphens that are no function or keyword
_TOKEN = re.compile(r"""`([^`]*)`|"[^"]*"|'[^']*'|([\w.]++(?:-[\w.]++)*+)(?!\s*[(=])""")
_STAND_IN = re.compile(r"column_(\d+)_")


@dataclass(frozen=True)
class Variable:
    """A column in a formula."""

    column: str
    categorical: bool = False  # whether it was written as C(column)
    reference: Any = None  # the level against which the others are compared


def parse(by: str, columns: Collection[str]) -> list[tuple[Variable, ...]]:
    """The terms of a formula over those columns, main effects first; or that one column."""
    columns = list(columns)
    if by in columns:
        return [(Variable(by),)]
    text = _with_stand_ins(by[:_LONGEST], columns)
    if "|" in re.sub(r"`[^`]*`", "", text):
        raise ValueError(
            f"by={by!r} has a random effect, but the right side of a formula here has only fixed "
            "ones. People are the unit with a GroupEstimator. For items, take to_data_frame() into "
            "a mixed model, as the tutorial on mixed models does."
        )
    if len(by) > _LONGEST or _most_terms(text) > _MOST_TERMS:
        raise ValueError(f"by={by[:40]!r}... has too many terms for the trials of a recording.")
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        reason = _with_names(str(error).splitlines()[0].rstrip("."), columns)
        raise ValueError(
            f"by={by!r} is neither one of the columns {columns} nor a formula over them "
            f"({reason}). Put a name that has spaces or signs in backticks: '`word length` + rt'."
        ) from None
    if not isinstance(formula, SimpleFormula) or "1" not in map(str, formula):
        raise ValueError(
            f"by={by!r} must be only the right side of a formula, with its intercept, such as "
            "'load * cue + rt'."
        )
    terms = [tuple(_variable(f, by, columns) for f in t.factors) for t in formula if str(t) != "1"]
    for found in _TOKEN.finditer(text):  # such as one that is only subtracted
        for name in [found[1]] if found[1] else (found[2] or "").split("-"):
            if re.search(r"[^\d.]", name) and name not in ("True", "False"):
                _column(name, by, columns)
    if not terms:
        raise ValueError(f"by={by!r} names no column, so there is nothing to compare.")
    return terms


def _with_stand_ins(by: str, columns: list[str]) -> str:
    """A plain name for each column, as Python would trip over hyphens, keywords and the like."""
    places = {normalize("NFKC", name): k for k, name in enumerate(columns)}
    places |= {name: k for k, name in enumerate(columns)}

    def stand_in(name: str) -> str | None:
        place = places.get(name, places.get(normalize("NFKC", name)))
        return None if place is None else f"column_{place}_"

    def replaced(found: re.Match[str]) -> str:
        if found[1] is not None or not found[2]:
            return stand_in(found[1] or "`") or found[0]
        words, parts = found[2].split("-"), []
        while words:  # the longest run of them that is a column's name
            runs = (k for k in range(len(words), 0, -1) if stand_in("-".join(words[:k])))
            count = next(runs, 1)
            name, words = "-".join(words[:count]), words[count:]
            parts.append(name if name.isdigit() else stand_in(name) or name)
        return "-".join(parts)

    return _TOKEN.sub(replaced, by)


def _with_names(text: str, columns: list[str]) -> str:
    names = dict(enumerate(columns))
    return _STAND_IN.sub(lambda found: names.get(int(found[1]), found[0]), text)


def _most_terms(text: str) -> float:
    """A bound on the terms that the parser would go through."""
    sums, products = [0.0], [1.0]  # of each open bracket: its finished terms, and the present one
    last = 1.0
    for token in re.findall(r"(?:\*\*|\^)[\s(]*\d+|[-+*/()]", text):
        if token == "(":
            sums, products = [*sums, 0.0], [*products, 1.0]
        elif token == ")" and len(sums) > 1:
            last = sums.pop() + products.pop()
            products[-1] *= last
        elif token in "+-":
            sums[-1], products[-1], last = sums[-1] + products[-1], 1.0, 1.0
        elif token in "*/":
            products[-1], last = 2 * products[-1] + 1, 1.0
        elif token != ")":
            power = min(int(re.sub(r"\D", "", token)), 20)
            products[-1] *= min(max(last, 2.0), _MOST_TERMS) ** (power - 1)
    return sum(sums) + math.prod(products)


def _variable(factor: Any, by: str, columns: list[str]) -> Variable:
    variable = Variable(factor.expr) if factor.eval_method.value == "lookup" else _call(factor.expr)
    if variable is None:
        raise ValueError(
            f"by={by!r} holds {_with_names(factor.expr, columns)!r}, but a formula is not run as "
            "code. It may have column names, C(column) and C(column, ref='level'). Make anything "
            "else a new column."
        )
    return replace(variable, column=_column(variable.column, by, columns))


def _column(name: str, by: str, columns: list[str]) -> str:
    if (name := _with_names(name, columns)) not in columns:
        raise ValueError(
            f"by={by!r} names {name!r}, which is none of the columns {columns}, nor a tag of an "
            "event type."
        )
    return name


def _call(text: str) -> Variable | None:
    """Read C(column), with a reference level as formulaic or patsy write it, or Q("column")."""
    try:
        call = ast.parse(re.sub(r"`([^`]*)`", lambda m: repr(m[1]), text), mode="eval").body
        if not isinstance(call, ast.Call) or ast.unparse(call.func) not in ("C", "Q"):
            return None
        column, *rest = call.args
        if isinstance(column, ast.Call) and ast.unparse(column.func) == "Q":
            (column,) = column.args
        name = column.id if isinstance(column, ast.Name) else str(ast.literal_eval(column))
        given = call
        if (
            len(rest) == 1
            and isinstance(rest[0], ast.Call)
            and ast.unparse(rest[0].func) in _TREATMENTS
        ):
            given, rest = rest[0], rest[0].args
        levels = [ast.literal_eval(one) for one in (*rest, *(k.value for k in given.keywords))]
    except (SyntaxError, TypeError, ValueError):
        return None
    if len(levels) > 1 or any(k.arg not in _REFERENCES for k in (*call.keywords, *given.keywords)):
        return None
    return Variable(name, ast.unparse(call.func) == "C", *levels)
