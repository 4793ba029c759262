"""Scenarios, and searches that run a design many times."""
