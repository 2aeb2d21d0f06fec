"""The usual comparisons that are from none of the papers."""
