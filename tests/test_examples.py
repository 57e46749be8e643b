"""The README and the manual's pages run as a reader would run them: in order, in an empty folder."""

import ast
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import copar_bayes as cb
from copar_bayes import cli

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    """A page's Python blocks as text, and its calls of the command as lists of arguments."""
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            yield code
        else:
            commands = [shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()]
            yield from (words[1:] for words in commands if words[:1] == ["copar-bayes"])


def run(script, folder):
    """Run a script in a new process, which has none of the tests' settings."""
    (folder / "example.py").write_text(script, "utf-8")
    env = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run([sys.executable, "example.py"], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run_without_a_warning(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for example in examples(page):
        if isinstance(example, str):
            exec(compile(example, page.name, "exec"), names)
        else:
            assert cli.main(example) == 0
        plt.close("all")
    assert "warning" not in capsys.readouterr().err.lower()


def test_the_readme_runs_without_a_warning_and_the_demo_is_its_first_example(tmp_path):
    demo = (ROOT / "examples" / "demo.py").read_text("utf-8")
    first, *rest = examples(README)
    assert ast.unparse(ast.parse(first)) in ast.unparse(ast.parse(demo))
    done = run("\n".join([demo, *rest]), tmp_path)
    assert not re.search("(Copar|Data|Convergence)Warning", done.stderr)
    assert plt.imread(tmp_path / "forecast.png").std() > 0


def test_links_between_pages_lead_somewhere():
    for page in [README, *PAGES]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_changelog_opens_with_this_version():
    assert re.search(r"^## (.*)$", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)[1] == cb.__version__


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in [README, *PAGES]) < 25_000


def test_the_api_reference_has_a_page_for_each_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(cb.__all__)


def test_the_messages_that_the_manual_quotes_are_the_packages():
    trees = [ast.parse(path.read_text("utf-8")) for path in Path(cb.__file__).parent.rglob("*.py")]
    texts = "\n".join(str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    quoted = re.findall(r"“(.+?)”", (ROOT / "docs" / "troubleshooting.md").read_text("utf-8"))
    assert quoted
    assert [words for words in quoted if words not in texts] == []


def test_pre_commit_runs_the_same_ruff_as_make_lint():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    (pin,) = re.findall(r"ruff==[\d.]+", (ROOT / ".pre-commit-config.yaml").read_text("utf-8"))
    assert pin in extras["lint"]
