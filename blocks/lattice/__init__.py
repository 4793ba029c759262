"""The multichannel lattices, which are RLS filters on tapped delay lines.

They follow J. Gomes and V. Barroso, "Array-Based QR-RLS Multichannel Lattice Filtering". Read
`cells.py` first, then `stages.py`, which puts cells in rows, and `modular.py`, which wires those
into `MultichannelLattice`. `pipelined.py` puts other cells in the same rows.
`block.py` has `BlockLattice` and `feedback.py` `ErrorFeedbackLattice`.
`layout.py` has all that the three share, and `weights.py` finds their weights.
"""
