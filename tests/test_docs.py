import inspect
import pydoc
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rdvopt

ROOT = Path(__file__).parent.parent
every_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.stem
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@every_page
def test_the_code_runs(page, examples, tmp_path):
    """In a process of its own, since a page's classes register their names."""
    shutil.copytree(examples, tmp_path / "examples")
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    lines = "".join(blocks(page, "sh")).splitlines()
    written = [line.split()[2] for line in lines if re.fullmatch(r"rdvopt example [\w-]+", line)]
    commands = [*(["-m", "rdvopt", "example", name] for name in written), ["page.py"]]
    for number, scenario in enumerate(each for each in blocks(page, "toml") if "problem =" in each):
        (tmp_path / f"{number}.toml").write_text(scenario, encoding="utf-8")
        commands.append(["-m", "rdvopt", "check", f"{number}.toml"])
    runnable = re.compile(rf"rdvopt \w+ ({'|'.join(['examples/', *(f'{name}.toml' for name in written)])})")
    commands += [["-m", *shlex.split(line, comments=True)] for line in lines if runnable.match(line)]
    for command in commands:
        ended = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr


@every_page
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in rdvopt.__all__ if not re.search(rf"[`.]{name}`", text)] == []


def test_help_says_what_every_public_name_and_field_is():
    public = [getattr(rdvopt, name) for name in rdvopt.__all__]
    assert [each for each in public if inspect.isfunction(each) and not each.__doc__] == []
    for kind in filter(inspect.isclass, public):
        assert vars(kind).get("__doc__"), kind
        assert [name for name, field in getattr(kind, "model_fields", {}).items() if not field.description] == []
    assert "keep_out (m, optional): The radius" in pydoc.render_doc(rdvopt.RelativeTransfer)


@pytest.mark.slow
def test_the_reference_is_that_of_the_code():
    """If not, run `python docs/reference.py`."""
    page = runpy.run_path(str(ROOT / "docs" / "reference.py"))["page"]()
    assert page == (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
