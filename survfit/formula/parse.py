"""Turn a formula's text into a response expression and a list of terms."""

import ast
import itertools
import keyword
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import patsy
import patsy.parse_formula

from survfit.exceptions import DataError
from survfit.utils.limits import MAX_COLUMNS

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_BACKTICKS = re.compile(rf"{_STRING}|`([^`]*)`")
_TILDE = re.compile(rf"{_STRING}|([(\[{{])|([)\]}}])|(~)")
_DOT = re.compile(rf"""{_STRING}|(?<![\w.)\]'"])(\.)(?![\w.])""")
_OPERATOR = re.compile(rf"{_STRING}|([(\[{{])|([)\]}}])|([-+|])")
_NAME = re.compile(r"(?:C\(\s*)?(?:([^\W\d]\w*)|Q\((" + _STRING + r"|\d+)\))(?:\s*\))?")

#: A term is the product of its factors, each given by its code. The intercept has none.
Term = tuple[str, ...]


class RightSide(NamedTuple):
    terms: tuple[Term, ...]
    offsets: tuple[str, ...] = ()


def quote(name: Hashable) -> str:
    """Return code that reads a column. The name itself is never evaluated."""
    if not isinstance(name, str):
        return f"Q({name!r})" if type(name) is int else f"Q({str(name)!r})"
    plain = name.isidentifier() and not keyword.iskeyword(name)
    same = unicodedata.normalize("NFKC", name) == name
    return name if plain and same and name != "Intercept" else f"Q({str(name)!r})"


def split(formula: object, name: str = "formula") -> tuple[str | None, str]:
    """Return a formula's left side, or None if it has none, and its right side."""
    if not isinstance(formula, str):
        raise DataError(
            f'{name} must be text such as "Surv(time, event) ~ x"; got {type(formula).__name__}.'
        )
    text = _BACKTICKS.sub(lambda m: m[0] if m[1] is None else f"Q({m[1]!r})", formula)
    depth = 0
    for match in _TILDE.finditer(text):
        depth += bool(match[1]) - bool(match[2])
        if match[3] and not depth:
            return text[: match.start()].strip() or None, text[match.end() :].strip()
    if depth:
        raise DataError(f"The brackets in {formula!r} don't match.")
    return None, text.strip()


def _cut(text: str, operators: str) -> list[str]:
    """Split text before each of some operators that is outside all brackets."""
    depth, cuts = 0, [0]
    for match in _OPERATOR.finditer(text):
        depth += bool(match[1]) - bool(match[2])
        if match[3] and match[3] in operators and not depth:
            cuts.append(match.start())
    return [text[start:end] for start, end in itertools.pairwise([*cuts, len(text)])]


def split_batch(text: str) -> tuple[str, Hashable | None]:
    """Return a right side without its ``(1 | batch)`` term, and that term's column, if any."""
    rest, found = [], []
    for piece in _cut(text, "+-") if "|" in text else [text]:
        bracketed = re.fullmatch(r"\s*\+?\s*\((.*)\)\s*", piece, re.DOTALL)
        effects, *groups = _cut(bracketed[1], "|") if bracketed else [""]
        if groups and re.match(r"\s*-?\s*[01]\s*\+", effects):
            raise DataError(
                f"({effects}{''.join(groups)}) asks for random slopes, which survfit doesn't fit. "
                "A batch can only shift the location, as in (1 | lot); for a fixed slope in each "
                "batch, write x:C(lot)."
            )
        if groups and effects.strip() == "1":
            found.append("".join(groups)[1:].strip())
        else:
            rest.append(piece)
    if not found:
        return text, None
    terms, name = " and ".join(f"(1 | {each})" for each in found), _NAME.fullmatch(found[0])
    if len(found) > 1:
        raise DataError(
            f"{terms} ask for a second grouping, and survfit fits only one random effect. Keep "
            "one, and give the other fixed effects with C()."
        )
    if name is None:
        raise DataError(
            f"In {terms}, the batch must be the name of one column. Nested and crossed groupings "
            "are not fitted; for one batch for each combination, make a column of their labels."
        )
    return "".join(rest).strip().lstrip("+").strip() or "1", name[1] or ast.literal_eval(name[2])


def batch_column(formula: str | None) -> Hashable | None:
    """Return the column of a whole formula's ``(1 | batch)`` term, if it has one."""
    return None if formula is None else split_batch(split(formula)[1])[1]


def _sum(codes: Sequence[str]) -> str:
    # A balanced tree keeps patsy's recursion shallow, however many columns there are.
    half = len(codes) // 2
    return f"({_sum(codes[:half])} + {_sum(codes[half:])})" if half else codes[0]


def right_side(text: str, others: Sequence[Hashable]) -> RightSide:
    """Parse a right side, where a dot stands for the columns `others`."""
    if text == ".":
        return RightSide(((), *((quote(name),) for name in others)))
    return _parse(_DOT.sub(lambda m: _sum([*map(quote, others)] or ["1"]) if m[1] else m[0], text))


def _limited(terms: Iterable[frozenset[str]]) -> set[frozenset[str]]:
    found = set()
    for term in terms:
        found.add(term)
        if len(found) > MAX_COLUMNS:
            raise DataError(
                f"The formula expands to more than {MAX_COLUMNS:,} terms, which is the limit on "
                "the columns of a design. Use + in place of *, or (a + b + c)**2 for pairs."
            )
    return found


def _expand(node: Any, operands: list[set[frozenset[str]]]) -> set[frozenset[str]]:
    """Return the terms of one operation, given those of its operands."""
    if node.type == "PYTHON_EXPR":
        if re.match(r"1\s*\|", node.token.extra):
            raise DataError(
                f"({node.token.extra}) is a random effect, which can't be used here. It must be "
                "added, in brackets, to the main formula of a regression such as WeibullAFT, on "
                "data in memory. Elsewhere, C() gives each batch a fixed effect."
            )
        return {frozenset([node.token.extra])}
    if len(operands) < 2:
        return operands[0] if operands else set()
    left, right = operands
    if node.type == "**":
        if node.args[0].type == "PYTHON_EXPR":  # which crosses x with itself, and so is just x
            power = node.origin.relevant_code()
            raise DataError(f"In a formula, ** makes interactions. For a power, write I({power}).")
        terms, text = left, getattr(node.args[1].token, "extra", "")
        for _ in range(min(int(text), len(left)) - 1 if str(text).isdigit() else 0):
            terms = _limited(a | b for a in terms for b in left)
        return terms
    if node.type in ("*", ":"):
        crossed = (a | b for a in left for b in right)
        return _limited(itertools.chain(crossed, *(operands if node.type == "*" else [])))
    if node.type == "/":
        return _limited([*left, *(term.union(*left) for term in right)])
    return left - right if node.type == "-" else _limited(left | right)


def _check_expansion(tree: Any) -> None:
    """Refuse a formula with too many terms, as soon as they are found, before patsy lists them."""
    nodes = [tree]
    for node in nodes:
        nodes += node.args
    terms: dict[int, set[frozenset[str]]] = {}
    for node in reversed(nodes):
        terms[id(node)] = _expand(node, [terms.pop(id(each)) for each in node.args])


@lru_cache(maxsize=256)
def _parse(text: str) -> RightSide:
    try:
        split_batch(text)  # which refuses random slopes, whose brackets patsy would drop
        _check_expansion(patsy.parse_formula.parse_formula(text))
        description = patsy.ModelDesc.from_formula(text)
    except RecursionError:
        raise DataError("The formula is too long to read. Write ~ . for all the columns.") from None
    except patsy.PatsyError as error:
        raise DataError(
            f"Can't read the formula: {error}\nPut a column name that has spaces or symbols in "
            "backticks, as in `load (kN)`."
        ) from None
    if description.lhs_termlist:
        raise DataError(f"A formula has one ~, but there is another in {text!r}.")
    terms = [tuple(factor.code for factor in term.factors) for term in description.rhs_termlist]
    offsets = [term for term in terms if any(code.startswith("offset(") for code in term)]
    if any(len(term) > 1 for term in offsets):
        raise DataError("offset() is a term of its own, and can't be part of an interaction.")
    kept = tuple(term for term in terms if term not in offsets)
    return RightSide(kept, tuple(term[0] for term in offsets))
