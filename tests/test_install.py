"""The package as a user gets it: built, installed away from the checkout, and run."""

import json
import os
import shutil
import site
import subprocess
import sys
import tarfile
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support import PATIENCE

ROOT = Path(__file__).resolve().parent.parent
LINK = Path("streamtag/transports")

pytestmark = [
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout"),
    pytest.mark.timeout(20 * PATIENCE),
    pytest.mark.slow,
]

INSPECT = """
import importlib.util, json, streamtag, streamtag.transports.http.client as client
print(json.dumps({
    "files": [streamtag.__file__, client.__file__],
    "bare_transports": importlib.util.find_spec("transports") is not None,
}))
"""


def run(*command, cwd):
    # These would lead Python back to the checkout, or a git hook's commands to its repository.
    leaks = ("PYTHONPATH", "PYTHONHOME", "GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE")
    env = {name: value for name, value in os.environ.items() if name not in leaks}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, encoding="utf-8", errors="replace")
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def tracked_files():
    names = run("git", "ls-files", "-z", cwd=ROOT).split("\0")
    return [Path(name) for name in names if (ROOT / name).is_file() and Path(name) != LINK]


def copy_tree(folder, link="symlink"):
    """The tracked files as they are now. Builds run in copies, since they write beside the source."""
    for name in tracked_files():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    if link == "text" or (link == "symlink" and os.name == "nt"):
        (folder / LINK).write_text("../transports")  # what git checks out where there are no symlinks
    elif link == "symlink":
        (folder / LINK).symlink_to("../transports")
    return folder


def build(kind, tree):
    run(sys.executable, "-m", "build", f"--{kind}", cwd=tree)
    (built,) = (tree / "dist").iterdir()
    return built


def wheel_files(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name for name in archive.namelist() if ".dist-info/" not in name}


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    return build("sdist", copy_tree(tmp_path_factory.mktemp("tree")))


@pytest.fixture(scope="module")
def wheel(sdist, tmp_path_factory):
    """Built from the sdist, which shows that to be enough, and that the symlink is not needed."""
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-cache-dir", sdist, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


class Environment:
    def __init__(self, folder):
        venv.create(folder, symlinks=os.name != "nt")
        self.folder = folder.resolve()
        self.scripts = folder / ("Scripts" if os.name == "nt" else "bin")
        self.packages = Path(self.python("import sysconfig; print(sysconfig.get_path('purelib'))").strip())

    def python(self, code):
        return run(self.scripts / "python", "-c", code, cwd=self.folder)

    def install(self, *arguments):
        python = shutil.which("python", path=self.scripts)
        pip = sys.executable, "-m", "pip", "--python", python
        run(*pip, "install", "--no-compile", *arguments, cwd=self.folder)

    def borrow_dependencies(self):
        """Python reads no .pth files in folders added this way, so an editable streamtag stays out."""
        (self.packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    def check(self):
        found = json.loads(self.python(INSPECT))
        assert all(Path(file).resolve().is_relative_to(self.folder) for file in found["files"])
        assert not found["bare_transports"]
        assert (self.packages / "streamtag/py.typed").is_file()

        output = run(self.scripts / "streamtag", "demo", "--json", "--count", "1", cwd=self.folder)
        (track,) = map(json.loads, output.splitlines())
        assert track["type"] == "track"
        assert track["artist"]
        assert track["title"]


def test_sdist_holds_the_project_once(sdist):
    with tarfile.open(sdist) as archive:
        names = [Path(*Path(member.name).parts[1:]) for member in archive if not member.isdir()]
    assert [name for name in names if name.is_relative_to(LINK)] == []
    assert {name for name in tracked_files() if not name.name.startswith(".git")} - set(names) == set()


def test_wheel_holds_every_module_and_one_package(wheel):
    modules = {
        (name if name.parts[0] == "streamtag" else "streamtag" / name).as_posix()
        for name in tracked_files()
        if name.parts[0] in ("streamtag", "transports") and name.suffix == ".py"
    }
    files = wheel_files(wheel)
    assert {name for name in files if name.endswith(".py")} == modules, "see `packages` in pyproject.toml"
    assert "streamtag/py.typed" in files
    assert {name.partition("/")[0] for name in files} == {"streamtag"}


def test_wheel_is_the_same_where_the_symlink_is_a_text_file(wheel, tmp_path):
    assert wheel_files(build("wheel", copy_tree(tmp_path, link="text"))) == wheel_files(wheel)


def test_demo_runs_from_the_wheel_with_only_the_declared_dependencies(wheel, tmp_path):
    environment = Environment(tmp_path)
    environment.install(wheel)
    environment.check()


def test_demo_runs_from_a_git_url(tmp_path):
    tree = copy_tree(tmp_path / "repository")
    settings = ("user.name=Test", "user.email=test@example.invalid", "commit.gpgsign=false")
    git = ["git", *(word for setting in settings for word in ("-c", setting))]
    run(*git, "init", cwd=tree)
    run(*git, "add", "--force", ".", cwd=tree)
    run(*git, "commit", "--no-verify", "-m", "Copy", cwd=tree)

    environment = Environment(tmp_path / "environment")
    environment.install("--no-deps", f"git+{tree.as_uri()}")
    environment.borrow_dependencies()
    environment.check()
