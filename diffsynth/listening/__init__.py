"""Listening tests: their design, their pages, and the statistics of their results."""
