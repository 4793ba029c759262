"""The compiled engine: each action of kernel is compiled once, and run from a table."""
