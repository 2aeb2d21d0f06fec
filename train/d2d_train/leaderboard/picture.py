"""The summary table as one figure."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

_MARKS = (
    {"label": "shipped agent", "marker": "o", "color": "tab:red", "zorder": 3},
    {"label": "paper's best method", "marker": "s", "color": "tab:gray"},
    {"label": "untrained rule (local-rule)", "marker": "D", "color": "tab:blue"},
)


def _score(cell: str) -> float | None:
    try:
        return float(cell.split()[0].replace(",", ""))
    except ValueError:
        return None


def summary_figure(rows: list[str]) -> Figure:
    """From the table's Markdown rows, since the page may keep tasks that this run did not measure."""
    table = [[cell.strip() for cell in row.strip("|").split("|")] for row in rows]
    table = [cells for cells in table if (_score(cells[4]) or 0) > 0]
    figure = Figure((6.4, 1.2 + 0.32 * len(table)), layout="constrained")
    axes = figure.add_subplot(xlabel="Mean score, as a share of central search with all gains known")
    for column, style in enumerate(_MARKS, 1):
        scores = [(_score(cells[column]), _score(cells[4]) or 1, place) for place, cells in enumerate(table)]
        points = [(score / most, place + 0.22 * (column - 2)) for score, most, place in scores if score is not None]
        axes.plot([x for x, _ in points], [y for _, y in points], linestyle="", markersize=5, **style)  # type: ignore[arg-type]
    for place in range(0, len(table), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(table)), [cells[0].partition(":")[0] for cells in table], parse_math=False)
    axes.set_ylim(max(len(table), 1) - 0.5, -0.5)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, handletextpad=0.1)
    return figure


def save_picture(rows: list[str], page: Path) -> str:
    """Save the figure beside the page, and return its file's name."""
    path = page.with_name(page.stem + "-summary.png")
    summary_figure(rows).savefig(path, dpi=130)
    return path.name
