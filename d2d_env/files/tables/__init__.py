"""Positions and gains in rows and columns: text, Excel and SUMO."""
