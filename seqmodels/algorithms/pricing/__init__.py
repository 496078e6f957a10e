"""Prices as decisions.

The general methods take any segments, sensitivities, price limits and rules:

    markups     one layout at its best prices: `demand`, `intervals`, `spatial` and `sales`
    lifted      layout and free prices together, through fixed-price problems over `variants`
    recursion   a faster bound on those for impatient customers
    levels      listed prices, likewise

A *uniform* problem has one segment, one sensitivity and no price limits. It has faster methods.
"""
