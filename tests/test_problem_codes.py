"""Every problem that streamtag makes has a code, and the manual lists each. surface.txt pins them."""

import ast
import re
from functools import cache

import streamtag as st
from tests.support import ROOT, fixture, of, parse


@cache
def trees():
    paths = [*(ROOT / "streamtag").rglob("*.py"), *(ROOT / "transports").rglob("*.py")]
    return {path: ast.parse(path.read_text("utf-8")) for path in paths}


def problem_codes():
    """The literal of every `code=` argument in the source."""
    nodes = [node for tree in trees().values() for node in ast.walk(tree)]
    given = [node.value for node in nodes if isinstance(node, ast.keyword) and node.arg == "code"]
    return {node.value for node in given if isinstance(node, ast.Constant)}


def documented():
    rows = re.findall(
        r"^\| `(\w+)\.` \|[^|]*\|(.*)", (ROOT / "docs/problems.md").read_text("utf-8"), re.MULTILINE
    )
    return {f"{area}.{name}" for area, names in rows for name in re.findall(r"`(\w+)`", names)}


def test_every_problem_is_given_a_code():
    calls = [
        (path, node)
        for path, tree in trees().items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in ("Problem", "problem")
    ]
    assert len(calls) > 100
    assert [
        f"{path}:{call.lineno}" for path, call in calls if "code" not in (each.arg for each in call.keywords)
    ] == []


def test_the_manual_lists_every_code():
    assert documented() == problem_codes()


def test_the_code_is_in_json():
    (problem,) = of(st.Problem, parse(fixture("cbr.mp3")[:-100]))
    assert problem.to_json()["code"] == problem.code == "mpeg.frame_cut"


def test_a_problem_made_without_a_code_has_its_kind_and_compares_as_before():
    assert st.Problem("lost", "gone").code == "lost"
    assert st.Problem("lost", "gone") == st.Problem("lost", "gone", code="rtp.datagrams_lost")
