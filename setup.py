"""Build metabook from the facts in settings.ini."""

import shutil
from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

settings = ConfigParser()
settings.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
metadata = settings["metadata"]


class BuildWithBook(build_py):
    """Put a copy of nbs/ in the wheel as metabook/_book, for `metabook --tutorials`."""

    def run(self):
        super().run()
        if not self.editable_mode:
            book = Path(self.build_lib, "metabook", "_book")
            shutil.rmtree(book, ignore_errors=True)
            shutil.copytree("nbs", book, ignore=shutil.ignore_patterns(".*", "_*", "*-output"))


setup(
    version=metadata["version"],
    description=metadata["description"],
    author=metadata["author"],
    license_expression=metadata["license"],
    keywords=metadata["keywords"].split(", "),
    python_requires=metadata["python"],
    install_requires=settings["requirements"]["core"].split(),
    extras_require={name: lines.split() for name, lines in settings["extras"].items()},
    packages=find_packages(include=["metabook", "metabook.*"]),
    package_data={"metabook": ["py.typed"]},
    cmdclass={"build_py": BuildWithBook},
)
