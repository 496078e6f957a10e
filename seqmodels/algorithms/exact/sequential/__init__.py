"""Exact search for customers who buy the first good thing: impatient and exposure, any rows.

presolve    the products and stages worth considering, and the order they may take
options     each way to show a product, and the rows that link a product's showings
network     boxes of cumulative weight and effort, joined stage to stage; pruning and splitting
unordered   the longest path through that network, which is the bound; its kernels are in `paths`
ordered     the same for layouts in revenue order, with multipliers from `fractional`
relaxation  a network and its multipliers together: the Lagrangian relaxation
packed      that in revenue order, with a knapsack row kept exactly; for certificates
beam        dynamic programming over the sets shown, cut down by the bound
extension   its inner loop (kernel)
windows     neighbourhoods of a layout, which the same search fills afresh
solver      the rounds that tie these together
recording   the rounds as a certificate states them

docs/how-it-works/exact-sequential.md has the argument.
"""
