"""Compiles the modules that have a `.pxd` beside them. Without a C compiler, they run interpreted."""

import os
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

RUNTIME = "streamtag.vorbis._cython"  # Cython's support code, built once rather than into every module
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # the annotations are for mypy; the C types are in the .pxd
    # These modules read data from the network: the checks stay on.
    "boundscheck": True,
    "initializedcheck": True,
    "wraparound": False,  # so a negative index is out of bounds too
    "auto_pickle": False,
    "show_performance_hints": False,  # each would say to turn the checks off
}


class BuildIfPossible(build_ext):
    """Only a missing compiler is passed over. One that fails on our code fails the build."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        if not self._can_compile():
            self.warn("no C compiler or Python headers: the Vorbis decoder will run interpreted, and slowly")
            self.extensions.clear()
            return
        if self.compiler.compiler_type == "unix":
            for extension in self.extensions:
                extension.extra_compile_args += ["-O3", "-g0"]
        super().build_extensions()

    def _can_compile(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([str(probe)], folder, include_dirs=[sysconfig.get_path("include")])
            except (CCompilerError, ExecError, PlatformError, OSError):
                return False
        return True


modules = [
    Extension(".".join(types.with_suffix("").parts), [types.with_suffix(".py").as_posix()])
    for types in sorted(Path("streamtag").rglob("*.pxd"))
]
setup(
    # transports/ is found by its own name, so the build does not need the streamtag/transports symlink.
    packages=[
        *find_packages(include=["streamtag", "streamtag.*"], exclude=["streamtag.transports*"]),
        *(f"streamtag.{name}" for name in find_packages(include=["transports", "transports.*"])),
    ],
    ext_modules=cythonize(
        [*modules, Extension(RUNTIME, [])],
        build_dir="build/cython",
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=RUNTIME,
    ),
    cmdclass={"build_ext": BuildIfPossible},
)
