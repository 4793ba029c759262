"""The compiled engine: each kind of kernel is compiled once, and run from a table."""
