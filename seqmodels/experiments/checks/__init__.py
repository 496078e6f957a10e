"""A user's formulation or method, held against enumeration on small problems."""
