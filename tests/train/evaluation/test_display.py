"""How results look in a notebook and at a Python prompt, on scores made up for hand calculation."""

from xml.etree import ElementTree

from d2d_env.tasks.multicell import Multicell
from d2d_train.evaluation import Results, Scenario
from d2d_train.evaluation.episode import Episode
from d2d_train.evaluation.results import PolicyInfo
from d2d_train.evaluation.tables import Table, html_table

SCORES = {"local-rule": [10, 20, 30, 40], "mine": [12, 22, 32, 42]}
MARKUP = '<b title="x">R&D</b> $1$'


def results_of(remarks=(), repeats=1, **fields):
    scenario = Scenario(policies=list(SCORES), episodes=4 * repeats, **fields)
    played = {
        spec: [Episode(float(score), {"decision_s": 0.0}) for score in scores * repeats]
        for spec, scores in SCORES.items()
    }
    policies = {"local-rule": PolicyInfo("sounding", False, ""), "mine": PolicyInfo("sounding", False, "", remarks)}
    return Results(scenario, Multicell(), policies, "local-rule", dict.fromkeys(scenario.points(), played))


def rows_of(page):
    return [[cell.text for cell in row] for row in page.iter("tr")]


def test_a_notebook_shows_the_table_best_first():
    page = ElementTree.fromstring(results_of()._repr_html_())
    assert page[0].text == "Multicell-v0: users satisfied, 4 episodes, seed 0"
    header, mine, rule = rows_of(page)
    assert header[:3] == ["policy", "score", "difference"]
    assert mine[:2] == ["mine", "27 ± 21"]  # Student's 3.18 times the standard error of 6.45.
    assert mine[header.index("won")] == "100%"
    assert rule[:3] == ["local-rule", "25 ± 21", "reference"]
    assert "95% interval" in "".join(page[-1].itertext())


def test_a_sweep_has_a_row_per_value_and_policy():
    page = ElementTree.fromstring(results_of(sweep={"num_rbs": [8, 12]})._repr_html_())
    assert [row[:2] for row in rows_of(page)] == [
        ["num_rbs", "policy"],
        *([value, spec] for value in ("8", "12") for spec in ("mine", "local-rule")),
    ]


def test_a_caution_stands_under_the_table_and_a_users_text_stays_text():
    page = ElementTree.fromstring(results_of(remarks=(MARKUP,), names={"mine": MARKUP})._repr_html_())
    assert page.find(".//b") is None
    assert rows_of(page)[1][0] == MARKUP
    assert [each.tag for each in page[:3]] == ["p", "table", "p"]
    assert page[2].text == f"{MARKUP}: {MARKUP}"
    assert "mathjax_ignore" in page.get("class")


def test_every_part_of_a_table_is_escaped_and_numbers_stand_on_the_right():
    table = Table([MARKUP, "fair-\nness"], [[MARKUP, "0.50"]], range(1, 2))
    page = ElementTree.fromstring(html_table(table, [MARKUP], [MARKUP], [MARKUP]))
    assert "".join(page.itertext()).count(MARKUP) == 5
    assert rows_of(page) == [[MARKUP, "fairness"], [MARKUP, "0.50"]]
    assert ["right" in cell.get("style") for cell in page.iter("td")] == [False, True]


def test_the_repr_names_what_was_played_and_lists_no_episode():
    assert (
        repr(results_of(repeats=250)) == "<Results task='Multicell-v0', episodes=1000, policies=['local-rule', 'mine']>"
    )
    assert repr(results_of(sweep={"num_rbs": [8, 12]})).endswith(", sweep={'num_rbs': [8, 12]}>")
