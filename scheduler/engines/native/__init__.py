"""The compiled engine: a program comes in, and machine code with a table to drive it goes out.

LLVM, a compiler library, turns each distinct kernel into machine code once. The table lists which
kernel to run on which addresses, so the code does not grow with the filter. A processor can do one
operation on several numbers at once; each of those places is a lane.

Read `compiled.py` first. `table.py` makes the table and `verify.py` checks it. `codegen.py`,
`rows.py` and `translation.py` write the code for a whole table, for one row, and for one operator.
"""
