"""The `trace` argument: the steps by which an exact search closed its gap, done again."""
