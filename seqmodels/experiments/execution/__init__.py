"""Running jobs in processes of their own, here or on a Dask cluster, under hard limits."""
