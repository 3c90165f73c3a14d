"""The method that the contributing chapter adds gets all that the frame promises."""

import json
from pathlib import Path

from contract import Contract

import metabook as mb

CHAPTER = json.loads((Path(__file__).parents[1] / "nbs" / "contributing.ipynb").read_text(encoding="utf-8"))
[CELL] = [cell for cell in CHAPTER["cells"] if "toy" in cell["metadata"].get("tags", ())]
exec("".join(CELL["source"]), toy := {"__name__": "toy"})


class TestToy(Contract):
    name = "toy"

    @staticmethod
    def build(labels):
        return toy["Scaled"](mb.effect_sizes(mb.datasets.bcg().assign(study=labels(13)), "log_risk_ratio"))
