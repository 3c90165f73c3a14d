"""Build metabook from the facts in settings.ini."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

settings = ConfigParser()
settings.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
metadata = settings["metadata"]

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
)
