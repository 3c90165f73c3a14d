"""What the tests of tables share."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import metabook as mb


def case(name):
    """The path of one of the made-up tables in cases/."""
    return Path(__file__).parent / "cases" / f"{name}.csv"


def frame(name):
    """That table as pandas reads it, so that none of read_table's repairs apply."""
    return pd.read_csv(case(name))


def quietly(function, *arguments, **options):
    """The result of a call whose warnings do not matter to the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.MetabookWarning)
        return function(*arguments, **options)


def read(table, *arguments, **options):
    """The study data that RandomEffects makes of a table."""
    return quietly(mb.RandomEffects, table, *arguments, **options).study_data


def sizes(table, measure, **options):
    return quietly(mb.effect_sizes, table, measure, **options)


def common(data, back=np.asarray):
    """The common effect with its 95% interval, on the reading scale."""
    w = data.se**-2.0
    return back(w @ data.y / w.sum() + np.array([0, -1.959964, 1.959964]) / np.sqrt(w.sum()))


def reml(data, back=np.asarray):
    """The REML estimate with its 95% interval, from a grid of tau."""
    w = 1 / (data.se**2 + np.linspace(0, 3, 6001)[:, None] ** 2)
    mu = w @ data.y / w.sum(axis=1)
    score = np.log(w).sum(axis=1) - np.log(w.sum(axis=1)) - (w * (data.y - mu[:, None]) ** 2).sum(axis=1)
    best = score.argmax()
    return back(mu[best] + np.array([0, -1.959964, 1.959964]) / np.sqrt(w[best].sum()))


def said(data):
    """All the cautions, as one text."""
    return " ".join(data.cautions)
