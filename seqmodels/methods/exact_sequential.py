"""The row for the exact search of customers who buy the first good thing."""

from seqmodels.methods.row import ANY_ROWS, Auto, Method, needs

ROWS = (
    Method(
        name="exact",
        summary="Dynamic program over the sets shown, pruned by a Lagrangian longest path",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(["impatient", "exposure"], ANY_ROWS),
        run="seqmodels.algorithms.exact.sequential.solver:run",
        # It comes before the local search, which it calls itself if the gap stays open.
        auto=Auto(28, share=0.9),
    ),
)
