"""Compiled inner loops. Apart from `step`, each works on one network."""
