"""Exact search for the cascade model: a longest path over sets, pruned by a value table."""
