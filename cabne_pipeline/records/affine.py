"""Affine functions of values, written as text: "2*v + 0.25", or with another's, "v + B2.v"."""

import ast
from collections.abc import Sequence

import numpy as np

from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats, number

MAX_LENGTH = 400
# In place of a bidder's name, it sums over all bidders but oneself.
OTHERS = "others"
# A bidder's name, and the name of one of that bidder's values.
Owned = tuple[str, str]


def parse_affine(text: str, names: Sequence[str]) -> tuple[Floats, dict[Owned, float]]:
    """Parse an affine function of values, without executing the text.

    Returns the coefficients of `names` followed by the constant, and a mapping with the
    coefficients of values that are written with their owner, such as `B2.v`.
    """
    if len(text) > MAX_LENGTH:
        raise TooLargeError(f"has {len(text):,} characters; the limit is {MAX_LENGTH}")
    try:
        tree = ast.parse(text.strip().replace("−", "-"), mode="eval")
    except (SyntaxError, ValueError):
        raise InputError(f"cannot be read; write it like '2*{names[0]} + 0.25'") from None
    owned = list(dict.fromkeys(filter(None, map(_owned, ast.walk(tree)))))
    with np.errstate(all="ignore"):
        terms = _terms(tree.body, [*owned, *names])
    if not np.isfinite(terms).all():
        raise InputError("is not finite")
    return terms[len(owned) :], dict(zip(owned, terms.tolist(), strict=False))


def _owned(node: ast.AST) -> Owned | None:
    match node:
        case ast.Attribute(value=ast.Name(id=owner) | ast.Constant(value=str(owner)), attr=name):
            return owner, name
    return None


def _terms(node: ast.expr, names: Sequence[str | Owned]) -> Floats:
    units = np.eye(len(names) + 1)
    if owned := _owned(node):
        return np.asarray(units[names.index(owned)])
    match node:
        case ast.Constant(value=amount):
            return np.asarray(units[-1] * number("each constant", amount))
        case ast.Name(id=name) if name in names:
            return np.asarray(units[names.index(name)])
        case ast.Name(id=name):
            own = ", ".join(each for each in names if isinstance(each, str))
            raise InputError(f"names the unknown value {name!r}; he has {own}")
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            return _terms(operand, names) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=operator):
            left, right = _terms(node.left, names), _terms(node.right, names)
            match operator:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult() if not left[:-1].any():
                    return np.asarray(left[-1] * right)
                case ast.Mult() if not right[:-1].any():
                    return np.asarray(left * right[-1])
                case ast.Div() if not right[:-1].any():
                    return np.asarray(left / right[-1])
    raise InputError("is not affine; it may add values and numbers, and scale them by numbers")
