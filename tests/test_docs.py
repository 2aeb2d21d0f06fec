import importlib
import re

import pytest

import d2d_env
from built_in import BASE_TASKS
from d2d_baselines.catalog import algorithms
from d2d_env.options import Options
from d2d_env.tasks import BUILT_IN
from d2d_train.suite.definition import HARD
from d2d_train.training.settings import SETTING_NAMES
from manual import PAGES, ROOT, code_of


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_a_pages_code_runs(page, run_program):
    code = code_of(PAGES[page])
    if page == "docs/tutorial.md":  # The same code, with less training and fewer networks.
        code = code.replace("learn(500_000)", "learn(1)").replace("episodes=50", "episodes=2")
    if page == "README.md":
        code = code.replace("minutes=1", "steps=1, validation_networks=1").replace(
            "reference=", "episodes=2, reference="
        )
    run_program(code)


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", re.sub(r"```.*?```", "", PAGES[page], flags=re.DOTALL))
    assert [target for target in targets if not (ROOT / page).parent.joinpath(target).exists()] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("docs/algorithms.md", list(algorithms())),
        ("docs/options.md", list(Options.model_fields)),
        ("docs/training-reference.md", list(SETTING_NAMES)),
    ],
)
def test_a_reference_page_leaves_nothing_out(page, names):
    assert [name for name in names if f"`{name}`" not in PAGES[page]] == []


@pytest.mark.parametrize(
    "package",
    [
        "d2d_env",
        "d2d_baselines",
        "d2d_baselines.controls.pricing",
        "d2d_agents",
        "d2d_train.evaluation",
        "d2d_train.report",
        "d2d_train.suite",
        "d2d_train.training",
    ],
)
def test_the_api_page_lists_every_public_name(package):
    listed = re.findall(r"^::: (.*)", PAGES["docs/api.md"], re.MULTILINE)
    assert [name for name in importlib.import_module(package).__all__ if f"{package}.{name}" not in listed] == []


def test_every_page_is_in_the_navigation_once():
    listed = re.findall(r"[\w/-]+\.md$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(page.replace("README", "index").removeprefix("docs/") for page in PAGES)


def test_every_task_and_its_problem_are_listed():
    assert [name for name in BASE_TASKS if f"[{name}]" not in PAGES["docs/tasks/index.md"]] == []
    for name, count in HARD.networks.items():
        assert re.search(rf"^\| \[?`{name}`.* \| {count} \|$", PAGES["docs/suite.md"], re.MULTILINE)
    assert [task for task in BUILT_IN.values() if f'`"{task.problem}"`' not in PAGES["docs/task-reference.md"]] == []


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {d2d_env.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("task", BASE_TASKS.values())
def test_task_pages_have_the_same_sections_and_all_own_options(task):
    text = PAGES[f"docs/tasks/{task.__module__.split('.')[2].replace('_', '-')}.md"]
    assert re.findall(r"^## (.*)", text, re.MULTILINE) == ["Agents", "Observation", "Action", "Reward", "Options"]
    assert [name for name in task.model_fields.keys() - Options.model_fields.keys() if f"`{name}`" not in text] == []
