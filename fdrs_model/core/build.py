"""How setuptools compiles the core. It loads this file alone, before NumPy is there."""

import runpy
from pathlib import Path
from typing import Any

import pybind11
from setuptools.command.build_ext import build_ext

FLAGS = {
    "msvc": ["/std:c++17", "/O2", "/EHsc", "/bigobj", "/utf-8"],
    "unix": ["-std=c++17", "-O3", "-g0", "-fno-math-errno", "-fvisibility=hidden"],
}


class Build(build_ext):
    def build_extension(self, extension: Any) -> None:
        sources = runpy.run_path(str(Path(__file__).with_name("sources.py")))
        extension.depends = [str(path) for path in sources["files"]()]
        extension.define_macros = [("FINGERPRINT", str(sources["fingerprint"]()))]
        extension.include_dirs = [pybind11.get_include()]
        extension.extra_compile_args = FLAGS.get(self.compiler.compiler_type, FLAGS["unix"])
        # A build that fails must leave no earlier core to be installed in place of the new one.
        Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
        super().build_extension(extension)

    def copy_extensions_to_source(self) -> None:
        """For an editable install. The old file may be in use, so it is not written over."""
        for extension in self.extensions:
            Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
        super().copy_extensions_to_source()
