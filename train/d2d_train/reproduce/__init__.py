"""`d2d reproduce`: each paper's figures, and its published values beside the measured ones."""

PAPERS = ("katsinis", "abrardo", "della-penda", "belleschi", "kilic", "cui", "liang", "gonzalez-martin")
