"""Hardware units: a fixed-point routine comes in, and a pipelined circuit with its cost goes out.

Read `pipeline.py` first. It expands products and dividers (`expansions.py`), cuts the routine into
stages, and makes the `Circuit`. `logic.py` says what each operator is in hardware, and `costs.py`
adds that up. `splitting.py` runs earlier: it cuts routines into tasks, and trims them.
`memories.py` says what a RAM or a ROM takes.
"""
