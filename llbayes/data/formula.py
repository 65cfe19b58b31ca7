"""Parse a formula, allowing nothing that could run code: formulas travel in files, and formulaic evaluates Python."""

import ast
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from llbayes.errors import DataError, unknown

_KELVIN_PER_EV = 11605.0  # 1 / Boltzmann's constant, rounded as in Meeker and Escobar (1998)


def arrhenius(celsius: Any) -> Any:
    """Give ``1 / (k T)``, whose coefficient is the activation energy in eV."""
    if np.any(celsius <= -273.15):
        raise DataError(f"arrhenius() takes degrees Celsius, and {np.min(celsius):g} is not above absolute zero.")
    return _KELVIN_PER_EV / (celsius + 273.15)


OWN_FUNCTIONS = {"arrhenius": arrhenius, "sqrt": np.sqrt, "abs": np.abs}
FUNCTIONS = (*OWN_FUNCTIONS, "log", "log2", "log10", "exp", "center", "scale", "I", "C")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)


def parse(text: str, available: Sequence[str]) -> tuple[Any, list[str]]:
    """Check `text`, and give formulaic's formula with the columns that it uses."""
    from formulaic import Formula

    if not isinstance(text, str):
        raise DataError(f'formula must be text such as "temperature + voltage", not {type(text).__name__}.')
    right = text.strip().removeprefix("~")
    bare = re.sub(r"`[^`]*`", "x", right)
    if "~" in bare or "|" in bare:
        raise DataError(
            f"The formula {text!r} must list only covariates. Leave out the response; for groups use group=."
        )
    powers = re.findall(r"(?:\*\*|\^)[\s(]*(\d*)", bare)
    if len(text) > 2000 or bare.count("*") + bare.count("^") > 12 or any(int(power or 0) > 4 for power in powers):
        raise DataError("The formula is too large: at most 2,000 characters, 12 of * and ^, and powers up to 4.")
    try:
        formula = Formula(right)
        factors = [factor for term in formula for factor in term.factors]
    except Exception as error:  # formulaic's parser raises several unrelated types
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise DataError(f"Can't read the formula {text!r}: {reason} Put names with spaces in `backticks`.") from None
    if not any(str(term) == "1" for term in formula):
        raise DataError(f"The formula {text!r} has no intercept. Remove the '0 +' or '- 1'.")
    used: list[str] = []
    for factor in factors:
        if factor.eval_method.value == "lookup":
            used.append(factor.expr)
        elif factor.eval_method.value == "python":
            used += _columns_in(factor.expr)
    for name in used:
        if name not in available:
            raise unknown("column", name, available)
    return formula, list(dict.fromkeys(used))


def _columns_in(code: str) -> list[str]:
    refusal = DataError(
        f"{code!r} is not allowed in a formula, which may hold only columns, numbers, operators and these functions: "
        f"{', '.join(FUNCTIONS)}. Compute anything else as a column first."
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
    aliases = {f"_quoted_{index}": name for index, name in enumerate(quoted)}

    def literal(node: ast.expr) -> bool:
        return isinstance(node, ast.Constant) or (isinstance(node, ast.List) and all(map(literal, node.elts)))

    def levels(node: ast.expr) -> bool:
        match node:
            case ast.Call(ast.Attribute(ast.Name("contr"), "treatment"), arguments, keywords):
                return all(map(literal, [*arguments, *(keyword.value for keyword in keywords)]))
        return False

    def walk(node: ast.expr) -> list[str]:
        match node:
            case ast.Name(name):
                return [aliases.get(name, name)]
            case ast.Constant(int() | float()):
                return []
            case ast.UnaryOp(operator, operand) if isinstance(operator, _OPERATORS):
                return walk(operand)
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
