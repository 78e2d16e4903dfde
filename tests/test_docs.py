"""The manual holds together and stays short, and the package keeps the shape that it describes."""

import ast
import re
import sys
import tomllib
from collections import Counter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_anchors_lead_somewhere(page):
    dead = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            dead.append(link)
    assert dead == []


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page for page in PAGES if f"({page.relative_to(ROOT)})" not in readme] == [ROOT / "README.md"]


def test_the_manual_is_short():
    """It counts words, and not code, the benchmarks' tables or the rules between cells."""
    text = "\n".join(prose(page) for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    text = re.sub(r"<!-- (.+?) -->.*?<!-- /\1 -->", "", text, flags=re.S)
    assert sum(any(map(str.isalnum, word)) for word in text.split()) <= 16_500


def test_no_folder_but_that_of_the_statistics_is_crowded():
    folders = [init.parent for init in ROOT.glob("monitor/**/__init__.py")]
    assert [folder.name for folder in folders if len(list(folder.glob("*.py"))) > 18] == ["stats"]


def test_each_class_name_has_one_meaning():
    names = Counter(
        name
        for file in ROOT.glob("monitor/**/*.py")
        for name in re.findall(r"^class (\w+)", file.read_text("utf-8"), re.M)
    )
    assert [name for name, count in names.items() if count > 1] == []


def imports_of(folder):
    """The full names of all that its files import, at any depth."""
    for node in (node for file in ROOT.glob(f"{folder}/**/*.py") for node in ast.walk(ast.parse(file.read_bytes()))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]


def test_the_dependencies_are_what_the_source_imports():
    project, owners = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"], packages_distributions()
    extras = [each for name, own in project["optional-dependencies"].items() if name != "dev" for each in own]
    declared = {re.match(r"[\w.-]+", each)[0].replace(".", "-") for each in project["dependencies"] + extras}
    imported = {name.partition(".")[0] for name in imports_of("monitor")} - sys.stdlib_module_names
    imported -= {"monitor", "compression", "backports"}  # the last two are one module, before and from Python 3.14
    assert {owners[name][0].lower().replace("_", "-") for name in imported} == declared - {"backports-zstd"}


@pytest.mark.parametrize(
    ("folder", "others"), [("tests", "benchmarks"), ("benchmarks", "tests"), ("harness", "tests benchmarks")]
)
def test_tests_and_benchmarks_share_only_the_harness(folder, others):
    assert {name for name in imports_of(folder) if name.partition(".")[0] in others.split()} == set()


def test_nothing_tells_users_to_install_effmon_by_name():
    files = [*PAGES, *ROOT.glob("docs/**/*.ipynb"), *ROOT.glob("monitor/**/*.py"), *ROOT.glob("deploy/*.*")]
    assert [file.name for file in files if re.search(r"pip install\W+effmon\b", file.read_text("utf-8"))] == []
