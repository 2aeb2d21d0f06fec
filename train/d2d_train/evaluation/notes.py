"""The sentences that stand beside an evaluation's tables, in every kind of output."""

from d2d_baselines.algorithm import BEST_RULE, our_name
from d2d_baselines.controls.general.fitting import winner
from d2d_env.problem import problem_of
from d2d_train.evaluation.digits import interval_text, number
from d2d_train.evaluation.results import Results
from d2d_train.evaluation.scenario import holds_code
from d2d_train.evaluation.specs import CENTRAL, MEASURED_CENTRAL
from d2d_train.runtime.terminal import printable

_MOST_DIFFERENCES = 4


def heading(results: Results) -> str:
    """All that sets this run apart from another: the task, the networks and every option that was given."""
    scenario = results.scenario
    source = f" of {scenario.network.name}" if scenario.network else ""
    names = results.task.model_dump(mode="json")
    given = {key: names[key] if holds_code(value) else value for key, value in scenario.options.items()}
    given |= {f"network.{key}": value for key, value in scenario.network_options.items()}
    options = "".join(f", {key}={value}" for key, value in given.items() if key not in scenario.sweep)
    count = "1 episode" if scenario.episodes == 1 else f"{scenario.episodes} episodes"
    return printable(f"{scenario.task}: {results.score_name}, {count}{source}, seed {scenario.seed}{options}")


def read_lines(results: Results) -> list[str]:
    """How the network file was read: for the first swept value, or for each if it is the reading that is swept."""
    lines = [*map(printable, dict.fromkeys(results.read.values()))]
    return lines if any(key.startswith("network.") for key in results.scenario.sweep) else lines[:1]


def _sample_text(results: Results) -> str:
    """What the intervals are taken over."""
    episodes = results.scenario.episodes
    counts = [max(results.summary(spec, point).networks for spec in results.policies) for point in results.episodes]
    if episodes == 1:
        return "One episode gives no interval over networks."
    if max(counts) == 1:
        return f"All {episodes} episodes play one and the same drop, so ± (95%) covers only the chance in playing it."
    if min(counts) < episodes:
        count = str(counts[0]) if len(set(counts)) == 1 else f"{min(counts)} to {max(counts)}"
        return f"The {episodes} episodes replay {count} distinct drops. Each counts once, in ± (95%) and all else."
    return "± is the 95% interval."


def _position_text(results: Results) -> str:
    low = printable(results.name(results.rule))
    high = printable(results.name(results.ceiling))
    return f"Position runs from {low} (0%) to {high} (100%)"


def room_text(results: Results, point: str | None = None) -> str | None:
    """What positions are measured against. Where a policy beats a control, `cautions` says so instead."""
    room = results.room(point)
    if room is None:
        return None
    lead = interval_text(room, "+", results.summary(results.rule, point).score.mean)
    if results.has_positions(point):
        return f"{_position_text(results)}, which leads by {lead}. Below -100% it is left out."
    if results.has_room(point) or results.leads_over_central(point):
        return None
    low = printable(results.name(results.rule))
    high = printable(results.name(results.ceiling))
    return f"These networks show no clear room between {low} and {high}: the latter differs by {lead}."


def legend(results: Results) -> list[str]:
    """Sentences that explain the main table."""
    lines = [_sample_text(results)]
    if any(len(runs) > 1 for runs in results.seeds.values()):
        lines.append("A row of several seeds shows their mean, and its ± covers both seeds and networks.")
    if results.reference:
        name = printable(results.name(results.reference))
        lines.append(f"Differences and wins compare with {name}, network by network. A tie is no win.")
    if results.scenario.sweep and results.room():
        lines.append(f"{_position_text(results)}, where the latter clearly leads.")
    elif room := room_text(results):
        lines.append(room)
    if {CENTRAL, MEASURED_CENTRAL} <= results.policies.keys():
        true, measured = (printable(results.name(spec)) for spec in (CENTRAL, MEASURED_CENTRAL))
        lines.append(f"{true} is told the true gains of each step. {measured} knows them only as devices measure them.")
    if any("messages" in summary.metrics for summary in results.ranking().values()):
        lines.append("Messages are counted per episode.")
    if any(info.is_bound for info in results.policies.values()):
        lines.append("≤ marks a bound, not an allocation.")
    return lines


def _beaten_central(results: Results, point: str) -> list[str]:
    leads = results.leads_over_central(point)
    if not leads:
        return []
    scale = results.summary(CENTRAL, point).score.mean
    central = results.name(CENTRAL)
    texts = [
        f"{results.name(spec)} beats {central} by {interval_text(lead, '+', scale)}" for spec, lead in leads.items()
    ]
    is_clear = results.scenario.episodes > 1 and any(lead.low > 0 for lead in leads.values())
    verdict = (
        f"So {central} is no ceiling here: it is a search, not a bound."
        if is_clear
        else "That could be chance: play more episodes."
    )
    if results.above_the_ceiling(point):
        verdict += " As a local policy leads it, no ceiling is known, and no positions are given."
    return [f"{'; '.join(texts)}. {verdict}"]


def _beaten_rule(results: Results, point: str) -> list[str]:
    winners = "; ".join(map(results.name, results.blind_winners(point)))
    if not winners:
        return []
    loss = f"{results.name(results.rule)} loses to a policy that reads nothing: {winners}."
    return [f"{loss} So beating it shows little, and no positions are given."]


def _which_rule(results: Results, point: str) -> list[str]:
    """Say which rule won the fit, or that the rule in the table was not fitted to this problem."""
    fit = results.fits.get(point)
    rule = results.name(results.rule)
    if results.rule not in results.policies:
        return []
    if fit is not None:
        return [f"{rule} was fitted to this task, and the winner is {winner(fit)}. To search further, run d2d tune."]
    differences = results.differences(point)
    if not differences or problem_of(results.at(point).task).stock is None:  # Then the rule is the user's.
        return []
    listed = ", ".join(differences[:_MOST_DIFFERENCES]) + (", and more" if differences[_MOST_DIFFERENCES:] else "")
    return [
        f"{rule} was made for other options: this problem has {listed}.",
        f"For a rule that is fitted to this task, add --policy {our_name(BEST_RULE)}.",
    ]


def _other_objective(results: Results, point: str) -> list[str]:
    """An agent says so among its own remarks."""
    ranking = results.ranking(point).values()
    names = [each.name for each in ranking if each.other_objective and "another objective" not in "".join(each.remarks)]
    if not names:
        return []
    change = problem_of(results.at(point).task).changed_scoring
    reason = f" (this task has {change})" if change else ""
    return [f"Made for another objective than the one scored{reason}: {'; '.join(names)}. Beating them shows little."]


def _cautions_at(results: Results, point: str) -> list[str]:
    lines = [f"The score is {results.score_name_at(point)}."] if results.has_several_scores else []
    lines += _other_objective(results, point) + _beaten_central(results, point) + _beaten_rule(results, point)
    for spec in results.policies:
        lines += [f"{results.name(spec)}: {remark}" for remark in results.summary(spec, point).remarks]
    return lines + _which_rule(results, point)


def cautions(results: Results) -> list[str]:
    """What a reader must know before quoting a score. A sentence that holds only at some swept values names them."""
    points: dict[str, list[str]] = {}
    for point in results.episodes:
        for line in dict.fromkeys(_cautions_at(results, point)):
            points.setdefault(line, []).append(point)
    lines = [
        line if len(where) == len(results.episodes) else f"At {', '.join(where)}: {line}"
        for line, where in points.items()
    ]
    if results.drops is not None and results.drops > results.scenario.episodes:
        played = results.scenario.episodes
        lines.append(
            f"Only the first {played} of the {results.drops} drops were played: "
            f"--episodes {results.drops} plays them all."
        )
    return [*map(printable, dict.fromkeys(lines))]


def details(results: Results) -> list[str]:
    """Each algorithm's own figures, and how often it stopped unfinished."""
    lines = []
    for spec, summary in results.ranking().items():
        parts = [f"{name} {number(value)}" for name, value in summary.details.items()]
        if count := unconverged(results, spec):
            parts.append(f"converged in {summary.episodes - count} of {summary.episodes}")
        if parts:
            lines.append(printable(f"{summary.name}: {', '.join(parts)}"))
    return lines


def unconverged(results: Results, spec: str) -> int:
    """The episodes in which it stopped at a limit. On a moving channel there is no end to converge to."""
    if results.task.moves:
        return 0
    return sum(1 for each in results.played(spec) if not each.metrics.get("converged", True))
