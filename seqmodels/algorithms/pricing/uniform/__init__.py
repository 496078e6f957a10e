"""Methods for one segment, one price sensitivity and no price limits, in the units of `scaled`."""
