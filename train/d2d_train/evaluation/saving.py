"""Writes an evaluation's results.json, episodes.csv and config.toml."""

import csv
import io
import json
from pathlib import Path

from d2d_train.evaluation.results import Results
from d2d_train.records import write_text
from d2d_train.scenario_file import scenario_text


def _as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky else cell


def episodes_csv(results: Results) -> str:
    """A row per swept value, policy and episode."""
    swept = [{key: value} for key, values in results.scenario.sweep.items() for value in values] or [{}]
    rows = [
        {f"sweep.{key}": value for key, value in setting.items()}
        | {"policy": spec, "episode": index, "score": episode.score, "bound": int(results.entrants[spec].is_bound)}
        | episode.metrics
        | {f"details.{name}": value for name, value in episode.details.items()}
        for setting, by_policy in zip(swept, results.episodes.values(), strict=True)
        for spec, episodes in by_policy.items()
        for index, episode in enumerate(episodes)
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows({name: _as_text(cell) for name, cell in row.items()} for row in rows)
    return text.getvalue()


def save_results(results: Results, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    write_text(out / "results.json", json.dumps(results.document(), indent=2, allow_nan=False) + "\n")
    write_text(out / "episodes.csv", episodes_csv(results))
    write_text(out / "config.toml", scenario_text(results.scenario, out))
