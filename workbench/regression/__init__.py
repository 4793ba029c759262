"""Regression records: a design, its stimulus and its results, kept to be run again.

Start with `records.py`, which turns a design and its signals into a `*.regress.json` file.
`sources.py` writes down where the design comes from, and builds it again through `importing.py`.
`checks.py` gives a verdict on each file: `assessment.py` says what differs, and `changes.py` where.
`plugin.py` makes each file a pytest test, and offers `fixture.py`.
"""

SUFFIX = ".regress.json"
