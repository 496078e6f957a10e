"""Prices for impatient customers under a fixed layout, as a concave program in cvxpy.

Product i stands in stage k(i), of reach L_k (L_{m+1} = 0). At a markup u / beta over its cost it
has the weight exp(a_i - u). With q_k the probability that stages 1 to k hold nothing good, it sells
L_k d_i, where d_i = weight q_{k-1} q_k. So u = a_i - log(d_i / q_{k-1}) + log q_k, and gathering
the terms in log q_k makes beta times the revenue concave (Gao et al., Theorem 4.2, by product):

    maximise    sum L_k(i) (a_i d_i - rel_entr(d_i, q_{k(i)-1}))  +  L_1 log q_1
                -  sum_{k>1} L_k rel_entr(q_{k-1}, q_k)  +  sum (L_k - L_{k+1}) entr(q_k)
    subject to  q_0 = 1,  q_k = q_{k-1} - sum of d_i over stage k
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array


class PricingProgram(NamedTuple):
    value: cp.Expression  # beta times the revenue
    balance: list[cp.Constraint]
    purchase: cp.Expression  # L_k d_i, by product
    buys: cp.Variable  # d_i
    no_purchase: cp.Variable  # q_0 to q_m


def pricing_program(quality: Any, stage: Any, reach: Any) -> PricingProgram:
    """From the arrays a_i, k(i) - 1 and L_k. Every stage is reached, and holds a product."""
    d, q = cp.Variable(len(stage), name="buys"), cp.Variable(len(reach) + 1, name="no_purchase")
    in_stage = csr_array((np.ones(len(stage)), (stage, np.arange(len(stage)))))

    value = reach[stage] @ (cp.multiply(quality, d) - cp.rel_entr(d, q[stage]))
    value += reach[0] * cp.log(q[1]) + (reach - np.append(reach[1:], 0)) @ cp.entr(q[1:])
    if len(reach) > 1:
        value -= reach[1:] @ cp.rel_entr(q[1:-1], q[2:])

    balance = [q[0] == 1, q[1:] == q[:-1] - in_stage @ d]
    return PricingProgram(value, balance, cp.multiply(reach[stage], d), d, q)
