"""Signal files: a file goes in and a numpy array comes out, or the other way round.

Start with `reading.py`. It picks a reader from `binary.py` by the file's ending, or else parses a
table with `text.py` and `numerals.py`; `columns.py` then selects the columns. `writing.py` writes.
"""
