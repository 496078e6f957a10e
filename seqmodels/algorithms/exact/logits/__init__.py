"""Exact search for customers who view some pages, then choose among all they saw."""
