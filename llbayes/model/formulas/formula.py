"""Parse a formula, allowing nothing that could run code: formulas travel in files, and formulaic evaluates Python."""

import ast
import keyword
import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from llbayes import limits
from llbayes.arrays import Array
from llbayes.data.validation import reject
from llbayes.errors import DataError, unknown

_KELVIN_PER_EV = 11605.0  # 1 / Boltzmann's constant, rounded as in Meeker and Escobar (1998)


def arrhenius(celsius: Any) -> Any:
    """Give ``1 / (k T)``, whose coefficient is the activation energy in eV."""
    values = np.atleast_1d(np.asarray(celsius))
    reject(values <= -273.15, lambda i: f"gives arrhenius() {values[i]:g} degrees Celsius, not above absolute zero.")
    return _KELVIN_PER_EV / (celsius + 273.15)


OWN_FUNCTIONS = {"arrhenius": arrhenius, "sqrt": np.sqrt, "abs": np.abs}
FUNCTIONS = (*OWN_FUNCTIONS, "log", "log2", "log10", "exp", "center", "scale", "I", "C")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)


def parse(text: str, available: tuple[str, ...]) -> tuple[Any, tuple[str, ...]]:
    """Check `text`, and give formulaic's formula with the columns that it uses."""
    if not isinstance(text, str):
        raise DataError(f'formula must be text such as "temperature + voltage", not {type(text).__name__}.')
    return _parsed(text, available)


@lru_cache(maxsize=32)  # a fleet, a study or a ranking fits one formula many times
def _parsed(text: str, available: tuple[str, ...]) -> tuple[Any, tuple[str, ...]]:
    from formulaic import Formula

    right = text.strip().removeprefix("~")
    bare = re.sub(r"`[^`]*`", "x", right)
    if "~" in bare or "|" in bare:
        raise DataError(
            f"The formula {text!r} must list only covariates. Leave out the response; for groups use group=."
        )
    try:
        if len(text) > 2000 or _most_terms(right) > 10 * limits.TERMS:
            raise ValueError(f"it is too large. Keep it to 2,000 characters and {limits.TERMS} terms.")
        formula = Formula(right)
        factors = [factor for term in formula for factor in term.factors]
    except Exception as error:  # formulaic's parser raises several unrelated types
        reason = (
            "it has a stray or missing sign. Put names with spaces in `backticks`."
            if isinstance(error, SyntaxError)
            else str(error).split("\n")[0]
        )
        raise DataError(f"Can't read the formula {text!r}: {reason}") from None
    if not any(str(term) == "1" for term in formula):
        raise DataError(f"The formula {text!r} has no intercept. Remove the '0 +' or '- 1'.")
    used = [name for factor in factors for name in columns_of(factor)]
    for name in used:
        if name not in available:
            raise unknown("column", name, available)
    return formula, tuple(dict.fromkeys(used))


def is_sum(formula: Any) -> bool:
    """Say whether a parsed formula only adds up columns as they stand."""
    terms = [term.factors for term in formula if str(term) != "1"]
    return bool(terms) and all(len(one) == 1 and one[0].eval_method.value == "lookup" for one in terms)


def summed(columns: Mapping[str, pd.Series]) -> tuple[list[str], Array]:
    """Give the terms and matrix that formulaic would for such a sum. It would take longer than the fit itself."""
    found: dict[str, Array] = {}
    for name, values in columns.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = enumerate(values.dtype.categories.tolist())
            found |= {f"{name}[T.{level}]": values.array.codes == code for code, level in levels if code}
        else:
            found[name] = values.to_numpy(dtype=float)
    return list(found), np.array([np.ones(len(values)), *found.values()]).T


def _most_terms(text: str) -> float:
    """Bound the terms that a formula expands to, without expanding it, by reading its operators as arithmetic."""
    from formulaic.parser.algos import tokenize

    names: dict[str, str] = {}
    words = [
        token.token
        if token.kind.value in ("operator", "context") or token.token.isdigit()
        else names.setdefault(token.token, f"x{len(names)}")
        for token in tokenize(text)
    ]
    arithmetic = ValueError(
        "outside I(...), the signs / ^ * and - combine terms and do no arithmetic. Write I(1/x) or I(x**2), and a + "
        "a:b for nesting."
    )
    skeleton = " ".join(words).replace(":", "@").replace("^", "**")

    def size(node: ast.expr) -> float:
        match node:  # formulaic would quietly read each of the first three cases as something simpler
            case ast.BinOp(_, ast.Div(), _) | ast.BinOp(ast.Name(), ast.Pow(), _):
                raise arithmetic
            case ast.BinOp(ast.Name(one), ast.Mult() | ast.MatMult(), ast.Name(other)) if one == other:
                raise arithmetic
            case ast.BinOp(_, ast.Sub(), ast.Name(removed)) if words.count(removed) == 1:
                raise arithmetic
            case ast.BinOp(left, ast.Pow(), ast.Constant(int() as power)):
                return max(size(left), 2.0) ** min(power, 50)
            case ast.BinOp(_, ast.Pow(), _):
                return math.inf
            case ast.BinOp(left, ast.Mult() | ast.MatMult() as operator, right):
                a, b = size(left), size(right)
                return a * b + (a + b) * isinstance(operator, ast.Mult)
            case ast.BinOp(left, _, right):
                return size(left) + size(right)
            case ast.UnaryOp(_, operand):
                return size(operand)
            case ast.Name() | ast.Constant():
                return 1.0
        raise SyntaxError("invalid syntax.")

    return size(ast.parse(skeleton, mode="eval").body)


def columns_of(factor: Any) -> list[str]:
    """Give the columns that one of formulaic's factors uses, refusing it if it holds anything not allowed."""
    kind = factor.eval_method.value
    return [factor.expr] if kind == "lookup" else _columns_in(factor.expr) if kind == "python" else []


def _columns_in(code: str) -> list[str]:
    refusal = DataError(
        f"{code!r} is not allowed in a formula, which may hold only columns, numbers, operators and these functions: "
        f"{', '.join(FUNCTIONS)}. Write powers with **, and compute anything else as a column first."
    )
    # A backtick or quote inside the other could make formulaic read the text differently from this check.
    if "\\" in code or ("`" in code and re.search("['\"#]", code)):
        raise refusal
    quoted = re.findall(r"`([^`]*)`", code)
    numbered = iter(range(len(quoted)))
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", lambda _: f" _quoted_{next(numbered)} ", code).strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        raise refusal from None
    # formulaic drops the backticks of a keyword, and pastes this text between quotes.
    texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    if any(map(keyword.iskeyword, quoted)) or any(re.search("['\"]", text) for text in texts):
        raise refusal
    aliases = {f"_quoted_{index}": name for index, name in enumerate(quoted)}

    def literal(node: ast.expr) -> bool:
        return isinstance(node, ast.Constant) or (isinstance(node, ast.List) and all(map(literal, node.elts)))

    def levels(node: ast.expr) -> bool:
        match node:
            case ast.Call(ast.Attribute(ast.Name("contr"), "treatment"), arguments, keywords):
                return all(map(literal, [*arguments, *(k.value for k in keywords)]))
        return False

    def walk(node: ast.expr) -> list[str]:
        match node:
            case ast.Name(name):
                return [aliases.get(name, name)]
            case ast.Constant(int() | float()):
                return []
            case ast.UnaryOp(operator, operand) if isinstance(operator, _OPERATORS):
                return walk(operand)
            case ast.BinOp(ast.Constant(int() | float()), ast.Pow(), ast.Constant(int() | float() as power)) if (
                power < 100
            ):
                return []
            case ast.BinOp(left, operator, right) if isinstance(operator, _OPERATORS):
                names = walk(left) + walk(right)
                if names or not isinstance(operator, ast.Pow):  # a tower of constant powers would never finish
                    return names
            case ast.Compare(left, [comparison], [right]) if isinstance(comparison, _COMPARISONS):
                return walk(left) + ([] if isinstance(right, ast.Constant) else walk(right))
            case ast.Call(ast.Name("C"), [first, *rest], keywords):
                if all(map(levels, rest)) and all(k.arg == "levels" and literal(k.value) for k in keywords):
                    return walk(first)
            case ast.Call(ast.Name(function), [argument], []) if function in FUNCTIONS:
                return walk(argument)
        raise refusal

    return walk(tree.body)
