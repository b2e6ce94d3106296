"""Reading a formula as text. Formulaic only parses it here, and nothing in it is ever evaluated."""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

_REFERENCES = {"ref", "base", "reference"}
_TREATMENTS = {"Treatment", "contr.treatment"}
_LONGEST = 1000  # characters
_MOST_CROSSED = 8  # products and powers, each of which multiplies the number of terms


@dataclass(frozen=True)
class Variable:
    """A column in a formula."""

    column: str
    categorical: bool = False  # whether it was written as C(column)
    reference: Any = None  # the level against which the others are compared


def parse(by: str, columns: Collection[str]) -> list[tuple[Variable, ...]]:
    """The terms of a formula over those columns, main effects first; or that one column."""
    if by in columns:
        return [(Variable(by),)]
    bare = re.sub(r"`[^`]*`", "", by)
    if "|" in bare:
        raise ValueError(
            f"by={by!r} has a random effect, but the right side of a formula here has only fixed "
            "ones. People are the unit with a GroupEstimator. For items, take to_data_frame() into "
            "a mixed model, as the tutorial on mixed models does."
        )
    try:
        powers = re.findall(r"(?:\*\*|\^)[\s(]*(\d+)", bare[:_LONGEST])
        if len(by) > _LONGEST or bare.count("*") + sum(map(int, powers)) > _MOST_CROSSED:
            raise ValueError(f"by={by[:40]!r}... has too many terms for the trials of a recording.")
        formula = Formula(by)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise ValueError(
            f"by={by!r} is neither one of the columns {list(columns)} nor a formula over them "
            f"({reason}). Put a name that has spaces or signs in backticks: '`word length` + rt'."
        ) from None
    if not isinstance(formula, SimpleFormula) or "1" not in map(str, formula):
        raise ValueError(
            f"by={by!r} must be only the right side of a formula, with its intercept, such as "
            "'load * cue + rt'."
        )
    terms = [tuple(_variable(f, by, columns) for f in t.factors) for t in formula if str(t) != "1"]
    if not terms:
        raise ValueError(f"by={by!r} names no column, so there is nothing to compare.")
    return terms


def _variable(factor: Any, by: str, columns: Collection[str]) -> Variable:
    found = Variable(factor.expr) if factor.eval_method.value == "lookup" else _call(factor.expr)
    if found is None:
        raise ValueError(
            f"by={by!r} holds {factor.expr!r}, but a formula is not run as code. It may have "
            "column names, C(column) and C(column, ref='level'). Make anything else a new column."
        )
    if found.column not in columns:
        raise ValueError(
            f"by={by!r} names {found.column!r}, which is none of the columns {list(columns)}."
        )
    return found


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
