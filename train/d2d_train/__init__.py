"""The `d2d` command: evaluate, train, reproduce, bench and report."""
