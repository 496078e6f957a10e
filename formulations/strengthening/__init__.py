"""Blocks that tighten the textbook model's relaxation and keep its optimum. Any subset is valid."""

STRONG = ("bounds", "flow", "reach", "rlt", "chains", "saturation", "cuts")
BLOCKS = (*STRONG, "cones")
