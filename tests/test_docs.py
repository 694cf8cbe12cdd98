"""The manual names all that is public, and its links and paths lead somewhere."""

import ast
import importlib
import re
from dataclasses import fields

import click
import pytest

import streamtag as st
from streamtag.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CONTRIBUTING, ARCHITECTURE = ROOT / "CONTRIBUTING.md", ROOT / "docs/architecture.md"
BLOCK = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
SPAN = re.compile(r"`[^`]+`")
COMMANDS = {"streamtag": main, **{f"streamtag {name}": command for name, command in main.commands.items()}}


def read(page):
    return page.read_text(encoding="utf-8")


def unnamed(names):
    """Only code counts, since `take` and `source` are also words."""
    texts = list(map(read, PAGES))
    code = "\n".join(
        part for text in texts for part in BLOCK.findall(text) + SPAN.findall(BLOCK.sub("", text))
    )
    return [name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", code)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    """The relative ones."""
    return re.findall(r"\]\((?!\w+:)([^)\s]+)\)", SPAN.sub("", BLOCK.sub("", read(page))))


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize(
    "module", ["streamtag", "streamtag.formats", "streamtag.native", "streamtag.rtp", "streamtag.testing"]
)
def test_every_public_name_is_named(module):
    assert unnamed(importlib.import_module(module).__all__) == []


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_flag_is_named(name):
    options = [each for each in COMMANDS[name].params if isinstance(each, click.Option) and not each.hidden]
    assert (
        unnamed([name, *(flag for option in options for flag in option.opts + option.secondary_opts)]) == []
    )


def test_every_limit_is_listed_with_its_default():
    rows = re.findall(r"^\| `(\w+)` \| ([\d,]+) ?(\w*) \|", read(ROOT / "docs/limits.md"), re.MULTILINE)
    units = {"": 1, "KiB": 1 << 10, "MiB": 1 << 20}
    listed = {name: int(number.replace(",", "")) * units[unit] for name, number, unit in rows}
    assert listed == {limit.name: limit.default for limit in fields(st.Limits)}


def test_every_field_of_an_event_is_in_its_row():
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*)", read(ROOT / "docs/events.md"), re.MULTILINE))
    for kind in vars(st).values():
        if isinstance(kind, type) and issubclass(kind, st.Event) and kind is not st.Event:
            names = {kind.type, *(member.name for member in fields(kind))} - {"source"}
            assert names <= set(re.findall(r"`(\w+)`", rows[kind.__name__]))


@pytest.mark.parametrize(
    "page", [*PAGES, CONTRIBUTING, ROOT / "fuzz/README.md"], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_resolve(page):
    assert [link for link in links(page) if not resolves(link, page)] == []


def test_the_readme_leads_to_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} | {CONTRIBUTING.name} <= set(links(PAGES[0]))


@pytest.mark.parametrize("page", [ARCHITECTURE, CONTRIBUTING], ids=lambda page: page.name)
def test_source_paths_exist(page):
    words = {word for span in SPAN.findall(BLOCK.sub("", read(page))) for word in span.strip("`").split()}
    paths = [word for word in words if re.fullmatch(r"[\w.-]+/[\w./-]*|\w+\.(py|toml)", word)]
    assert len(paths) > 15
    assert [
        path for path in paths if not ((ROOT / path).exists() or (ROOT / "streamtag" / path).exists())
    ] == []


def test_the_architecture_gives_each_name_with_the_file_that_defines_it():
    def defined(node, prefix=""):
        for child in node.body:
            if isinstance(child, ast.AnnAssign):
                yield prefix + ast.unparse(child.target)
            elif isinstance(child, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
                yield prefix + child.name
                yield from defined(child, f"{child.name}.")

    rows = re.findall(r"^\| `([\w/]+\.py)` \| `([\w.]+)` \|", read(ARCHITECTURE), re.MULTILINE)
    assert len(rows) > 40
    assert [
        (path, name) for path, name in rows if name not in defined(ast.parse(read(ROOT / "streamtag" / path)))
    ] == []
