"""Regression records: a design, its stimulus and its results, kept to be run again.

Start with `records.py`, which turns a design and its signals into a `*.regress.json` file.
`checks.py` takes such files and gives a verdict on each, and `plugin.py` makes each a pytest test.
"""

SUFFIX = ".regress.json"
