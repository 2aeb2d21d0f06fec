"""Rules that set powers on RBs that are already chosen."""
