"""Rules that choose RBs, and modes where there are any."""
