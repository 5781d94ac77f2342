"""The manual names only what exists."""

import re
import shlex

import pytest
from support import ROOT
from typer.main import get_command

from heliofringe import jobs
from heliofringe.cli import app

PAGES = [
    ROOT / "README.md",
    *(
        page
        for folder in ("docs", "calibration", "acquisition", "sample_data")
        for page in sorted((ROOT / folder).rglob("*.md"))
    ),
]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        file = page.parent / name if name else page
        assert file.exists() and (not anchor or anchor in anchors(file)), link


@each_page
def test_commands_and_their_options_exist(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", "")
    for line in re.findall(r"(?:^    +|```sh\n|(?<!`)`)heliofringe ([^`\n]+)", text, re.MULTILINE):
        words, command = shlex.split(re.sub(r"[\[\]]", "", line)), get_command(app)
        while words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words.pop(0)]
        known = {"--help", *(name for each in command.params for name in each.opts + each.secondary_opts)}
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= known, line
        assert not hasattr(command, "commands") or all(word.startswith("-") for word in words), line


def test_the_api_page_has_every_job_and_its_example_runs(monkeypatch, capsys):
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [job for job in jobs.__all__ if f"`{job}`" not in text] == []
    monkeypatch.chdir(ROOT)
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], {})
    assert "(15, 48, 48, 2)" in capsys.readouterr().out
