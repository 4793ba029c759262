"""Filters that work on any regressor, and use no structure in it."""
