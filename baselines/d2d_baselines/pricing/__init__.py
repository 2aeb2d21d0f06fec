"""`neighbour-rule`: links agree on RBs and powers in rounds of messages. docs/neighbours.md describes it."""
