"""The middle of the compiler, and what the user says about the hardware.

A netlist and number formats come in; a program, and circuits with their costs, go out. Each folder
imports only those before it: `numbers` (exact arithmetic on words), `rotators`, `lowering` (netlist
to program), `units` (routine to circuit) and `rtl` (finished hardware). The files beside them are
what a user describes; read `hardware.py` first.
"""
