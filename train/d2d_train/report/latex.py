"""The score table in LaTeX."""

import re

from d2d_train.evaluation import Results, tables

_COMMANDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}
# After a row's end, a bare [ or * would be read as an argument of \\.
_ESCAPES = str.maketrans(
    {each: f"\\{each}" for each in "&%$#_{}"}
    | {each: f"{{{each}}}" for each in "[]*"}
    | {each: f"\\{command}{{}}" for each, command in _COMMANDS.items()}
)


def escape(text: str) -> str:
    return text.translate(_ESCAPES).replace("--", "-{}-")


def _number(cell: str) -> str:
    if not any(map(str.isdigit, cell)):
        return "--" if cell == tables.ABSENT else escape(cell)
    cell = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell)
    return "$" + cell.replace("±", r"\pm").replace("≤", r"\le") + "$"


def latex_table(results: Results) -> str:
    """A `tabular` to `\\input` inside a table environment."""
    header, rows, numbers = (tables.sweep_table if results.scenario.sweep else tables.score_table)(results)
    header = [results.task.score_name if title == "score" else title for title in header]
    cells = [[(_number if index in numbers else escape)(cell) for index, cell in enumerate(row)] for row in rows]
    lines = [
        f"% {tables.heading(results)}",
        r"% Means with 95% intervals; differences are paired. Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{''.join('r' if index in numbers else 'l' for index in range(len(header)))}}}",
        r"\toprule",
        " & ".join(map(escape, header)) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in cells),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
