"""Signal files: a file goes in and a numpy array comes out, or the other way round.

Start with `reading.py`. `compression.py` expands a file, and `endings.py` picks its reader. Each
reader gives variables by name (`variables.py`), which load as `Channels` (`channels.py`).
`columns.py` selects among those, `words.py` applies a word type, and `doubts.py` names the file in
errors and warnings.

The binary readers are `sound.py`, `matlab.py`, `hdf5.py`, `numpy_files.py`,
`sigmf.py`, `raw.py` and `spreadsheets.py`. Text is decoded by `decoding.py`. `memories.py` reads
memory files, and `text.py` hands other text to `octave.py` or `instruments.py`, or treats it as a
table: `dialects.py` splits it, `headers.py` finds its first sample, `tables.py` converts its cells
with `numerals.py` or `radixes.py`, and `spacing.py` checks its times.

`writing.py` writes.
"""
