"""The manual names only what exists, and its examples run."""

import re
import shlex
import shutil

import pytest
from support import ROOT
from typer.main import get_command

import heliofringe
from heliofringe import design, jobs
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


def commands_to_run(page):
    """In each code block, those before the first with a placeholder."""
    for block in re.findall(
        r"(?:^ *heliofringe .*\n)+", page.read_text(encoding="utf-8").replace("\\\n", ""), re.MULTILINE
    ):
        for line in block.splitlines():
            if re.search(r"(?<![\w-])[A-Z]{3,}", line):
                break
            yield shlex.split(line, comments=True)[1:]


@pytest.fixture
def workplace(sample_file, tmp_path, monkeypatch):
    """A checkout in which the sample has been measured."""
    for folder in ("sample_data", "acquisition"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copytree(sample_file.parent, tmp_path / "night")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.parent.name != "figures" and any(commands_to_run(page))],
    ids=lambda page: page.name,
)
def test_the_commands_run(page, cli, workplace):
    for words in commands_to_run(page):
        drives_devices = words[0] in ("capture", "rig") or words[1] == "response"
        assert not drives_devices or {"--simulate", "plan", "patterns"} & set(words), "give it a placeholder"
        status, message = cli(*words)
        assert status == 0, (words, message)


def test_the_python_examples_run(workplace, capsys):
    for page in PAGES:
        for example in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            exec(example, {})
    assert "(15, 48, 48, 2)" in capsys.readouterr().out


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"), re.MULTILINE)
    public = {f"{module.__name__}.{name}" for module in (heliofringe, jobs, design) for name in module.__all__}
    assert set(listed) == public - {"heliofringe.jobs", "heliofringe.design", "heliofringe.__version__"}


def test_troubleshooting_quotes_real_messages():
    source = " ".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    source = re.sub(r'"\s+f?"', "", source).lower()  # a message may be split over lines
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    quotes = [
        quote for cell in re.findall(r"^\| ([^|]*)", page, re.MULTILINE) for quote in re.findall(r'"(.*?)"', cell)
    ]
    assert len(quotes) > 20 and [quote for quote in quotes if quote.lower() not in source] == []
