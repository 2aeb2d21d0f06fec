"""A finished study as a table, a JSON document and a Markdown page."""

import json
import math
from typing import Any

from d2d_train.evaluation.intervals import Interval
from d2d_train.reproduce.study import Claim, Study
from d2d_train.runtime.markdown import escape, markdown_table
from d2d_train.runtime.records import hardware, plain, versions, write_text
from d2d_train.runtime.terminal import show, show_table

FORMAT, VERSION = "d2d-reproduction", 1


def _text(value: Interval | float | str) -> str:
    if isinstance(value, Interval):
        return format(value, ".0f" if abs(value.mean) >= 1000 else ".4g" if abs(value.mean) >= 10 else ".3g")
    return value if isinstance(value, str) else f"{value:.4g}" if math.isfinite(value) else "none"


def _published(claim: Claim) -> str:
    return (claim.published or "-") if isinstance(claim.published, str) else f"{claim.published:.6g}"


def _verdict(claim: Claim) -> str:
    return ("-" if claim.matches is None else "yes" if claim.matches else "NO") + ", fitted" * bool(claim.fitted)


def _mismatches(claims: list[Claim]) -> list[Claim]:
    return [claim for claim in claims if claim.matches is not None and not claim.matches]


def _with_fitted(study: Study) -> list[tuple[Claim, Claim | None]]:
    """Each claim, with the same claim under the fitted set-up if that was measured."""
    fitted = {claim.key: claim for claim in study.fitted.claims} if study.fitted else {}
    return [(claim, fitted.get(claim.key)) for claim in study.claims]


def _fitted_conclusion(study: Study) -> str:
    """A paragraph on the fitted set-up, or nothing if the paper has none."""
    if study.fitted is None:
        return ""
    pairs = [(claim, again) for claim, again in _with_fitted(study) if again and again.matches is not None]
    released = sum(bool(claim.matches) for claim, _ in pairs)
    fitted = sum(bool(again.matches) for _, again in pairs)
    return (
        f"The fitted set-up ({study.fitted.changes}) repeats {len(pairs)} of the comparisons, on seed "
        f"{study.fitted.seed}. Of those, {fitted} match, against {released} without these changes. Its values were "
        "chosen to agree with the paper, so its matches verify nothing."
    )


def _conclusion(study: Study) -> list[str]:
    """A paragraph, then a line for each claim that does not match."""
    matching = [claim for claim in study.claims if claim.matches]
    failing = _mismatches(study.claims)
    summary = f"{len(matching)} of {len(matching) + len(failing)} comparisons match."
    if fitted := sum(bool(claim.fitted) for claim in matching):
        summary += f" For {fitted} of them a parameter was fitted to the published value, so they verify nothing."
    if study.quick:
        summary += " This quick run uses few networks: its verdicts may differ from the full run's."
    elif study.fraction < 1:
        summary += (
            f" This run uses {100 * study.fraction:g}% of the networks: its verdicts may differ from the full run's."
        )
    return [
        summary + (" These do not match:" if failing else ""),
        *(
            f"- {claim.where}, {claim.quantity}: {study.source} {_published(claim)}, measured {_text(claim.measured)}"
            + (f" (criterion: {claim.criterion})." if claim.criterion else ".")
            for claim in failing
        ),
    ]


def show_verdicts(study: Study) -> None:
    """Print the claims of a finished `study`, each with the fitted set-up's value below it, and then the counts."""
    rows = []
    for claim, again in _with_fitted(study):
        rows.append((f"{claim.where}: {claim.quantity}", _published(claim), _text(claim.measured), _verdict(claim)))
        if again:
            rows.append(("- fitted set-up", "", _text(again.measured), _verdict(again)))
    show_table(("quantity", study.source, "measured [95%]", "match"), rows, numbers=(2, 3))
    for line in _conclusion(study):
        show(line)
    if study.fitted:
        show(_fitted_conclusion(study))


def _findings(claims: list[Claim]) -> dict[str, Any]:
    """The claims as JSON, and how many do not match. A measured value without an interval has null for its ends."""
    entries = []
    for claim in claims:
        bare = {"mean": claim.measured, "low": None, "high": None}
        entries.append(vars(claim) | {"measured": claim.measured if isinstance(claim.measured, Interval) else bare})
    return {"claims": entries, "mismatches": len(_mismatches(claims))}


def document(paper: str, study: Study) -> dict[str, Any]:
    """Return the contents of results.json.

    Args:
        paper: The paper's name, as `d2d reproduce` takes it.
        study: The finished study. Its fitted set-up goes under "fitted_setup", and adds nothing to the other keys.
    """
    run = {"paper": paper, "quick": study.quick, "fraction": study.fraction, "seed": study.seed, "source": study.source}
    found = _findings(study.claims) | {"figures": [path.name for path in study.figures], "fitted_setup": None}
    if fitted := study.fitted:
        found["fitted_setup"] = {"changes": fitted.changes, "seed": fitted.seed} | _findings(fitted.claims)
    return plain(
        {"format": FORMAT, "version": VERSION} | run | found | {"versions": versions(), "hardware": hardware()}
    )


def _command(paper: str, study: Study) -> str:
    """The command that repeats the study."""
    command = f"d2d reproduce {paper}"
    if study.quick:
        command += " --quick"
    if study.seed:
        command += f" --seed {study.seed}"
    if study.fraction < 1:
        command += f" --fraction {study.fraction}"
    return command


def save_verdicts(paper: str, study: Study) -> None:
    """Write results.json and results.md beside the figures."""
    header = ["Where", "Quantity", study.source.capitalize(), "Measured [95% interval]", "Criterion", "Match"]
    if study.fitted:
        header += ["Fitted set-up", "Its match"]
    rows = []
    for claim, again in _with_fitted(study):
        row = [claim.where, claim.quantity, _published(claim), _text(claim.measured), claim.criterion, _verdict(claim)]
        if study.fitted:
            row += [_text(again.measured), _verdict(again)] if again else ["", ""]
        rows.append(row)
    summary, *failing = map(escape, _conclusion(study))
    parts = [
        f"# {paper}: {study.source} against measured",
        f"`{_command(paper, study)}`",
        markdown_table(header, rows),
        summary,
        "\n".join(failing),
        escape(_fitted_conclusion(study)),
        *(f"![{path.stem}]({path.name})" for path in study.figures),
    ]
    write_text(study.out / "results.json", json.dumps(document(paper, study), indent=2, allow_nan=False) + "\n")
    write_text(study.out / "results.md", "\n\n".join(filter(None, parts)) + "\n")
