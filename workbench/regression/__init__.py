"""Regression records: a design, its stimulus and its results, kept to be run again."""

SUFFIX = ".regress.json"
