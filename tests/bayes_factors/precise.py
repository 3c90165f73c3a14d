"""Writes precise.json, in 40-digit arithmetic and without metabook: python tests/bayes_factors/precise.py"""

import itertools
import json
from pathlib import Path

import mpmath as mp

mp.mp.dps = 40


def tail(t, df):
    """P(T > t), by integrating the density."""
    if t < 0:
        return 1 - tail(-t, df)

    def log_f(x):
        return -(df + 1) / 2 * mp.log1p(x * x / df)

    width = (df + t * t) / ((df + 1) * t + mp.sqrt(df * df + df))
    area = mp.quad(lambda z: mp.exp(log_f(t + width * z) - log_f(t)), [0, 3, 30, mp.inf]) * width
    return area * mp.exp(log_f(t)) / (mp.sqrt(df) * mp.beta(df / 2, 0.5))


def g_prior(t, df, g):
    """Equation (5) as printed."""
    return (df * mp.log1p(g) - (df + 1) * mp.log1p(g / (1 + t * t / df))) / 2


def jzs(t, df, ss):
    """The integral over g of Rouder et al. (2009), by the trapezoid rule in log g."""
    step = mp.mpf(1) / 8
    nodes = (k * step for k in range(-160, 640))
    total = mp.fsum(mp.exp(g_prior(t, df, ss * mp.exp(u)) - u / 2 - mp.exp(-u) / 2) for u in nodes)
    return mp.log(total * step / mp.sqrt(2 * mp.pi))


def log_ratio(t, df, c):
    """The noncentral over the central t density, as an integral over the chi variable."""
    a, m = c * t / mp.sqrt(df + t * t), df + 1
    mode = (a + mp.sqrt(a * a + 4 * df)) / 2
    sd = 1 / mp.sqrt(1 + df / mode**2)

    def log_f(r):
        return df * mp.log(r) - r * r / 2 + a * r

    cuts = sorted({max(mode + k * sd, 0) for k in (-40, -5, 0, 5, 80)})
    area = mp.quad(lambda r: mp.exp(log_f(r) - log_f(mode)), cuts)
    return mp.log(area) + log_f(mode) - c * c / 2 - (m / 2 - 1) * mp.log(2) - mp.loggamma(m / 2)


def detailed(ts, n1s, n2s):
    """Equations (5) to (7)."""
    precisions = []
    for t, n1, n2 in zip(ts, n1s, n2s):
        df, ss = mp.mpf(n1 + n2 - 2), mp.mpf(n1) * n2 / (n1 + n2)
        h = mp.sqrt(df / 2) * mp.gammaprod([df / 2 - 0.5], [df / 2])
        d = t / (h * mp.sqrt(ss))
        precisions.append(1 / (df / (ss * (df - 2) * h**2) + (df / (df - 2) / h**2 - 1) * d**2))
    combined = mp.fsum(t * mp.sqrt(p / mp.fsum(precisions)) for t, p in zip(ts, precisions))
    total = mp.mpf(sum(n1s) + sum(n2s))
    return g_prior(combined, total - 2, total)


def table(function, *axes):
    return [[*row, float(function(*map(mp.mpf, row)))] for row in itertools.product(*axes)]


if __name__ == "__main__":
    ts, sizes = [0, 0.3, 2.5, 15, 300, 10_000], [3, 4, 11, 200, 46_342, 10_000_000]
    dfs = [n - 2 for n in sizes]
    reviews = [
        [[10_000, 300, -20], [5_000_000, 600, 3], [5_000_000, 900, 2]],
        [[9000, 10_000, 50], [4_000_000, 5_000_000, 700], [900_000, 5_000_000, 705]],
    ]
    found = {
        "log_p": table(lambda t, df: mp.log(2 * tail(t, df)), [1e-9, *ts[1:]], dfs),
        "g": table(lambda t, n: g_prior(t, n - 2, n), ts, sizes),
        "jzs": table(lambda t, n: jzs(t, n - 1, n), ts, sizes),
        "log_ratio": table(log_ratio, [0.3, 15, 10_000], [1, 2, 9, 198, 9_999_998], [-300, -2, 1, 14, 9000]),
        "detailed": [[*review, float(detailed(*review))] for review in reviews],
    }
    Path(__file__).with_suffix(".json").write_text(json.dumps(found) + "\n")
