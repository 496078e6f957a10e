"""Adapters to solvers, and the table of what each can do."""
