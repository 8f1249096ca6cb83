"""Simulated tables that hide a Gaussian one, for latent.py."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

import pymc_concord as pmc

Hide = Callable[[np.ndarray, np.random.Generator], Any]


class Design(NamedTuple):
    name: str
    graph: str
    p: int
    n: int
    hide: Hide
    options: dict[str, Any]
    without: dict[str, Any]  # the best that can be done without a latent table

    def draw(self, seed: int) -> tuple[np.ndarray, Any, np.ndarray]:
        """The Gaussian table, what is seen of it, and its precision matrix."""
        rng = np.random.default_rng(seed)
        truth = pmc.simulate(p=self.p, n=self.n, graph=self.graph, random_seed=rng)
        precision = np.asarray(truth.precision)
        z = np.asarray(truth.data) / np.sqrt(np.diag(np.linalg.inv(precision)))
        return z, self.hide(z.copy(), rng), precision


def gaps(share: float) -> Hide:
    return lambda z, rng: np.where(rng.random(z.shape) < share, np.nan, z)


def seldom(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    z[len(z) // 10 :, 5] = np.nan
    return z


def skipped(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Every third column is asked only if the one before it is below its upper quartile."""
    z[:, 1::3][z[:, 0:-1:3] > 0.67] = np.nan
    return z


def levels(count: int, every: int = 1) -> Hide:
    def hide(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        for j in range(0, z.shape[1], every):
            z[:, j] = np.digitize(z[:, j], ndtri(np.cumsum(rng.dirichlet([5] * count))[:-1]))
        return z

    return hide


def student(nu: float) -> Hide:
    return lambda z, rng: z / np.sqrt(rng.gamma(nu / 2, 2 / nu, (len(z), 1)))


def censor(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(z < ndtri(rng.uniform(0, 0.5, z.shape[1])), np.nan, np.exp(z))


def amounts(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.exp(z + rng.normal(size=z.shape[1]) + rng.normal(size=(len(z), 1)))


def counts(typical: float) -> Hide:
    return lambda z, rng: rng.poisson(typical * amounts(z, rng)).astype(float)


def both(first: Hide, second: Hide) -> Hide:
    return lambda z, rng: second(first(z, rng), rng)


IMPUTE, EM = {"missing": "impute"}, {"missing": "em"}
ORDINAL, RANKS = {"ordinal": True}, {"transform": "nonparanormal"}
STUDENT, PARTS, LOG = {"tails": "student"}, {"compositional": True}, {"transform": "log"}

DESIGNS = [
    Design("one column seen in a tenth", "band", 15, 3000, seldom, IMPUTE, EM),
    Design("30% missing", "random", 60, 150, gaps(0.3), IMPUTE, EM),
    Design("30% missing", "random", 60, 600, gaps(0.3), IMPUTE, EM),
    Design("no gaps, but half the rows", "random", 60, 150, lambda z, _: z[:75], {}, {}),
    Design("3% missing", "cluster", 100, 200, gaps(0.03), IMPUTE, EM),
    Design("skipped after an answer", "band", 30, 500, skipped, IMPUTE, EM),
    Design("up to half censored", "random", 60, 300, censor, {"missing": "censored"} | LOG,
           {"missing": "half_min"} | LOG),
    Design("three levels", "band", 20, 5000, levels(3), ORDINAL, RANKS),
    Design("yes/no", "random", 30, 600, levels(2), ORDINAL, RANKS),
    Design("six levels", "cluster", 25, 1000, levels(6), ORDINAL, RANKS),
    Design("half yes/no", "hub", 40, 300, levels(2, 2), {"ordinal": range(0, 40, 2)}, RANKS),
    Design("t, 3 degrees", "random", 80, 300, student(3), STUDENT, RANKS),
    Design("t, 5 degrees", "hub", 100, 60, student(5), STUDENT, RANKS),
    Design("Gaussian, taken as t", "random", 80, 300, lambda z, _: z, STUDENT, {}),
    Design("row offsets", "random", 60, 300, amounts, PARTS, LOG),
    Design("row offsets", "band", 20, 1000, amounts, PARTS, LOG),
    Design("counts around 200", "random", 40, 300, counts(200), PARTS, RANKS),
    Design("counts around 10", "random", 40, 300, counts(10), PARTS, RANKS),
    Design("t, five levels, 10% missing", "random", 30, 800,
           both(both(student(4), levels(5)), gaps(0.1)), ORDINAL | STUDENT | IMPUTE, RANKS | EM),
    Design("t, row offsets, 10% missing", "random", 40, 400,
           both(both(student(4), amounts), gaps(0.1)), PARTS | STUDENT | IMPUTE, LOG | EM),
]  # fmt: skip
