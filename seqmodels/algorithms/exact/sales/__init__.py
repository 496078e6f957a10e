"""Branch and price for rules on sales, around the exact search of each model.

master     the layouts found so far, and the linear program that mixes them
branching  a node's restrictions on showings, and the ways to split it
tree       the nodes' multipliers and splits, found by annealing; a certificate grows it further
solver     the bound at each node

docs/how-it-works/exact-search.md has the argument.
"""
