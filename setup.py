"""Installs `tick_inhib.pth` beside the package, which setup.cfg has no way to ask for."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

PTH = Path("tick_inhib", "tick_inhib.pth")


class BuildWithPth(build_py):
    def run(self) -> None:
        super().run()
        # An editable install takes nothing from the build folder.
        install = self.get_finalized_command("install") if self.editable_mode else None
        folder = install.install_lib if install else self.build_lib
        self.mkpath(folder)
        self.copy_file(str(PTH), str(Path(folder, PTH.name)))


setup(cmdclass={"build_py": BuildWithPth})
