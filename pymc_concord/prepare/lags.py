"""The regression of each row on the rows before it, and the temporal network that this gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_concord.prepare.design import Design
from pymc_concord.tables.series import pairs_apart

_ROUNDS, _SETTLED = 50, 1e-4
_FORGOTTEN = 1e-3  # the size of an impulse response from which on it is ignored
_LONGEST_MEMORY = 200


class LagFit(NamedTuple):
    """Least squares, as a stack of problems: one of p columns, or p of one column each."""

    slopes: np.ndarray  # (stack, lags x width, width)
    inverse: np.ndarray  # of the regressors' products
    residuals: np.ndarray  # (n, p)


def _stationary(slopes: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Shorten a step of the slopes until the series that they describe do not explode."""
    stack, terms, width = slopes.shape
    shift = np.broadcast_to(np.eye(terms, terms - width), (stack, terms, terms - width))
    for length in (0.75, 2 / 3, 0.5, 0):
        companion = np.concatenate([slopes + step, shift], axis=2)
        if not (explodes := np.abs(np.linalg.eigvals(companion)).max(axis=1) >= 1).any():
            break
        step = np.where(explodes[:, None, None], length * step, step)
    return step


@dataclass(frozen=True)
class Lags:
    """Which rows of a table are regressed on which."""

    used: np.ndarray  # (n,)
    past: np.ndarray  # (lags, n)
    own: bool  # whether a column is regressed on its own past alone
    part: np.ndarray  # (p,): each column's composition, or -1
    scale: np.ndarray  # (p,): a unit of the table, in the data's units
    occasion: np.ndarray  # of the rows that are used
    design: Design

    def centred(self, z: np.ndarray) -> np.ndarray:
        """Take each composition's mean log out of its parts, since its level is unknown."""
        for number in range(self.part.max() + 1):
            inside = self.part == number
            z = z - np.outer(z @ (inside * self.scale) / inside.sum(), inside / self.scale)
        return z

    def regressors(self, z: np.ndarray) -> list[np.ndarray]:
        return list(self.centred(z)[self.past])

    def fit(self, z: np.ndarray) -> LagFit:
        """Regress the rows on their past, beside the covariates."""
        past = np.stack([self.design.take_out(each) for each in self.regressors(z)], axis=1)
        x, y = self._stacked(past), self._stacked(self.design.take_out(z[self.used])[:, None])
        inverse = np.linalg.pinv(x.mT @ x, 1e-12, hermitian=True)
        slopes = inverse @ (x.mT @ y)
        return LagFit(slopes, inverse, (y - x @ slopes).swapaxes(0, 1).reshape(len(past), -1))

    def _stacked(self, values: np.ndarray) -> np.ndarray:
        """Lay (n, lags, p) values out as (stack, n, terms)."""
        return values.transpose(2, 0, 1) if self.own else values.reshape(1, len(values), -1)

    def effects(self, fit: LagFit) -> np.ndarray:
        """Estimate the slopes, and their sd, in the data's units: (2, lag, source, target).

        Where each column has only its own past, the last axis has length one.
        """
        (slopes, gain), inverse, cov = self._unbiased(fit), fit.inverse, self._error_cov(fit)[0]
        spread, order = np.einsum("sii->si", inverse)[..., None], len(self.past)
        if self.own:
            return np.stack([slopes, gain * np.sqrt(spread * cov)]).swapaxes(1, 2)
        p = len(self.scale)
        mix = np.kron(np.eye(order), self.centred(np.eye(p)))  # from the centred parts to the logs
        spread = np.einsum("ij,ij->i", mix @ inverse[0], mix)[:, None]
        found = np.stack([mix @ slopes[0], gain * np.sqrt(np.abs(spread) * cov[0].diagonal())])
        return found.reshape(2, order, p, p) * self.scale / self.scale[:, None]

    def correction(self, z: np.ndarray) -> np.ndarray:
        """Find what least squares lacks, in the table's units: (lag, source, target)."""
        fit, p = self.fit(z), z.shape[1]
        step = self._unbiased(fit)[0] - fit.slopes
        return step.T[0, :, None] * np.eye(p) if self.own else step.reshape(-1, p, p)

    def _error_cov(self, fit: LagFit) -> tuple[np.ndarray, int]:
        errors = self._stacked(fit.residuals[:, None])
        freedom = max(1, len(fit.residuals) - self.design.rank - 1 - fit.slopes.shape[1])
        return errors.mT @ errors / freedom, freedom

    @cached_property
    def _leverages(self) -> np.ndarray:
        """For rows that are 0, 1, 2, ... occasions apart, the sum of the hat matrix's entries."""
        longest = min(_LONGEST_MEMORY, len(self.used))
        sums = [self.design.leverage(*pairs_apart(self.occasion, lag)) for lag in range(longest)]
        return np.trim_zeros(np.array(sums), "b")

    def _unbiased(self, fit: LagFit) -> tuple[np.ndarray, float]:
        """Undo the bias that subjects' means cause in short series (Nickell, 1981).

        A subject's mean holds its later errors, so the centred past is correlated with the error
        by a sum over the impulse responses. The slopes that would give the observed ones under that
        bias are found by iteration, as by Bun and Carree (2005). Also returns the factor by which
        this magnifies their error.
        """
        (slopes, inverse, _), (cov, freedom) = fit, self._error_cov(fit)
        if not self.design.rank:  # One mean over all rows costs a bias far below the sd.
            return slopes, 1.0
        products, current, steps = np.linalg.pinv(inverse, 1e-12, hermitian=True), slopes, [np.inf]
        for _ in range(_ROUNDS):
            shift = current - slopes
            pull = self._pull(current) @ (cov + shift.mT @ products @ shift / freedom)
            step = float(np.abs((new := slopes + inverse @ pull) - current).mean())
            if not step < steps[-1]:  # Near a unit root there may be no solution.
                break
            current = new
            steps.append(step)
            if step < _SETTLED and len(steps) > 2:
                break
        rate = steps[2] / steps[1] if len(steps) > 2 else 0.5
        return slopes + _stationary(slopes, current - slopes), 1 / (1 - min(rate, 0.75))

    def _pull(self, slopes: np.ndarray) -> np.ndarray:
        """Sum the impulse responses of these slopes, weighted by the leverages at each lag."""
        order, (stack, _, width) = len(self.past), slopes.shape
        by_lag = np.split(slopes, order, axis=1)
        weights = np.r_[self._leverages, np.zeros(order + 1)]
        responses = [np.broadcast_to(np.eye(width), (stack, width, width))]
        total = np.zeros((order, stack, width, width))
        for step in range(len(self._leverages)):
            total += weights[step + 1 : step + 1 + order, None, None, None] * responses[0].mT
            terms = (earlier @ each for earlier, each in zip(responses, by_lag, strict=False))
            responses = [np.asarray(sum(terms)), *responses[: order - 1]]
            if not _FORGOTTEN < max(np.abs(each).max() for each in responses) < 1 / _FORGOTTEN:
                break
        return np.concatenate(list(total), axis=1)
