"""Algorithms that choose RBs and powers together."""
