"""Runs the manual's examples, page by page, in an empty folder.

A `python` block runs, sharing its names with the page's other blocks. So does each `msfilter` line of a
`bash` block. A block whose first line is `# name.ext` is saved as that file instead. `console` and `text`
blocks show what cannot run here, or would take minutes; the keys of a `console` block's commands are checked.
"""

import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import msfilter
import msfilter_core
from msfilter.config.composition import from_command_line
from msfilter.studies import COMMANDS, keys_of

ROOT = Path(__file__).parents[1]
PAGES = {page.stem: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
TEXTS = {name: page.read_text("utf-8") for name, page in PAGES.items()}
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
DOWNLOADS = {"sbml": "data/sbml_models/ch07-ar-stoch.xml", "volatility": "data/gbp_usd/DEXUSUK.csv"}

# One process for a page: a command that starts its own would spend most of its time on imports.
PRELUDE = """\
from pathlib import Path as _Path
from msfilter.cli import main as _main

def _command(words):
    if _main(words):
        raise SystemExit(f"failed: msfilter {words}")
"""


def commands_in(block):
    lines = (line.removeprefix("$ ") for line in block.replace("\\\n", "").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("msfilter ")]


def as_script(text):
    steps = []
    for language, body in BLOCK.findall(text):
        if file := re.match(r"# ([\w/]+\.\w+)\n", body):
            steps.append(f"_Path({file[1]!r}).parent.mkdir(parents=True, exist_ok=True)")
            steps.append(f"_Path({file[1]!r}).write_text({body[file.end() :]!r}, 'utf-8')")
        elif language == "python":
            steps.append(body)
        elif language == "bash":
            steps += [f"_command({words!r})" for words in commands_in(body)]
    return "\n".join(steps)


SCRIPTS = {name: script for name, text in TEXTS.items() if (script := as_script(text))}


@pytest.mark.slow
@pytest.mark.parametrize("page", SCRIPTS)
def test_the_examples_run(page, tmp_path, public_data):
    if page in DOWNLOADS:
        shutil.copy(public_data(DOWNLOADS[page]), tmp_path)
    (tmp_path / "examples.py").write_text(PRELUDE + SCRIPTS[page], "utf-8")
    ran = subprocess.run([sys.executable, "examples.py"], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout[-2000:] + ran.stderr[-4000:]


SHOWN = [
    words
    for text in TEXTS.values()
    for language, body in BLOCK.findall(text)
    if language == "console"
    for words in commands_in(body)
    if words[0] in COMMANDS
]


@pytest.mark.parametrize("words", SHOWN, ids=" ".join)
def test_commands_that_are_only_shown_have_valid_keys(words):
    typed = [word for word in words if "=" in word]
    assert from_command_line(keys_of(words[0]), typed).grids


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", TEXTS[page])):
        file = PAGES[page].parent / target if target else PAGES[page]
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_readme_lists_every_page():
    assert [name for name in PAGES if name != "README" and f"docs/{name}.md" not in TEXTS["README"]] == []


def test_every_key_and_public_name_is_documented():
    manual = TEXTS["reference"] + TEXTS["data"].replace("`", "`observations.")
    keys = {key.replace("inputs.", "observations.") for command in COMMANDS.values() for key in command.keys}
    assert [key for key in keys if f"`{key}`" not in manual] == []
    names = [*msfilter.__all__, *msfilter_core.__all__, *(key.name for key in fields(msfilter_core.Estimate))]
    assert [name for name in names if not re.search(rf"`{name}\b", TEXTS["reference"])] == []
