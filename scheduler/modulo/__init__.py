"""Register designs: a netlist and hardware come in, and a binding goes out.

Samples overlap in a register design, and each value waits in registers of its own. Read
`building.py` first. `search.py` gives each task a cycle and a unit, by modulo scheduling, and
`allocation.py` gives each value its registers.
"""
