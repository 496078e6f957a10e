"""Layouts and bounds for a model whose rows are no rules: see formulations/stage_sums.py."""
