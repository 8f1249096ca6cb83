"""R-hat, bulk ESS and HDIs of (chain, draw, item) arrays.

They follow Vehtari et al. (2021) and are tested against ArviZ, which loops over items and would
take minutes on a large network.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

_CELLS_AT_ONCE = 2**18


def check_prob(prob: float) -> None:
    if not isinstance(prob, float | np.floating) or not 0 < prob < 1:
        raise ValueError(f"prob must lie strictly between 0 and 1, such as 0.95, not {prob!r}.")


def hdi(draws: np.ndarray, prob: float) -> tuple[np.ndarray, np.ndarray]:
    """The shortest interval that holds `prob` of each item's draws."""
    ordered = np.array(draws.reshape(-1, draws.shape[-1]).T, order="C")
    ordered.sort()
    total = ordered.shape[1]
    span = int(prob * total)
    low = np.argmin(ordered[:, span:] - ordered[:, : total - span], axis=1)
    items = np.arange(len(ordered))
    return ordered[items, low], ordered[items, low + span]


def blank_summary(length: int, fill: float = np.nan) -> dict[str, np.ndarray]:
    return {key: np.full(length, fill) for key in ("mean", "sd", "hdi_low", "hdi_high")}


def summarise(draws: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    """Give each item's mean, sd and interval. What there are too few draws for is NaN."""
    if not (total := draws.shape[0] * draws.shape[1]):
        return blank_summary(draws.shape[2])
    low, high = hdi(draws, prob)
    sd = np.full(len(low), np.nan) if total == 1 else draws.std(axis=(0, 1), ddof=1)
    return {"mean": draws.mean(axis=(0, 1)), "sd": sd, "hdi_low": low, "hdi_high": high}


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute each item's rank-normalised R-hat and bulk ESS.

    NaN for an item that never changes, and for chains of fewer than four draws.
    """
    chains, length, items = draws.shape
    rhat, ess = np.full(items, np.nan), np.full(items, np.nan)
    if length < 4:
        return rhat, ess
    half = length // 2
    total = 2 * chains * half
    scores = ndtri((np.arange(2 * total) / 2 + 5 / 8) / (total + 1 / 4))
    step = max(1, _CELLS_AT_ONCE // total)
    with np.errstate(divide="ignore", invalid="ignore"):
        for start in range(0, items, step):
            part = slice(start, start + step)
            block = draws[:, :, part].transpose(2, 0, 1)
            split = np.concatenate([block[:, :, :half], block[:, :, -half:]], axis=1)
            flat = np.ascontiguousarray(split.reshape(len(split), total), dtype=np.float64)
            bulk, tail = (each.reshape(split.shape) for each in _normal_scores(flat, scores))
            varies = np.ptp(flat, axis=1) > 0
            rhat[part] = np.where(varies, np.fmax(_rhat(bulk), _rhat(tail)), np.nan)
            ess[part] = np.where(varies, _ess(bulk), np.nan)
    return rhat, ess


def between_replicates(draws: np.ndarray, replicate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute R-hat and ESS for a bootstrap, whose chains are series of independent replicates.

    R-hat sets the first quarter of each replicate's draws against the last, which is about twice
    as far from its start. The ESS follows from how much the replicates' means vary.
    """
    flat = draws.reshape(total := replicate.size, -1)
    starts = np.flatnonzero(np.diff(replicate, prepend=-1))
    sizes = np.diff(starts, append=total)
    place = (np.arange(total) - np.repeat(starts, sizes) + 0.5) / np.repeat(sizes, sizes)
    contrast = (place >= 0.75) / max(np.sum(place >= 0.75), 1)
    contrast -= (place <= 0.25) / max(np.sum(place <= 0.25), 1)
    errors = flat - flat.mean(axis=0)
    variance = np.where(np.ptp(flat, axis=0) > 0, np.square(errors).mean(axis=0), np.nan)
    noise = np.square(np.add.reduceat(errors, starts)).sum(axis=0) + 1e-300
    ess = np.minimum(total**2 * variance * (1 - 1 / len(starts)) / noise, total)
    return np.sqrt(1 + (contrast @ errors) ** 2 / (2 * variance)), ess


def _normal_scores(values: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scores of each row's ranks, and of the ranks of the distances from its median."""
    rows, total = values.shape
    offsets = total * np.arange(rows)[:, None]
    order = (np.argsort(values) + offsets).ravel()
    ordered = values.ravel()[order]
    by_row = ordered.reshape(rows, total)
    folded = np.abs(by_row - by_row[:, total // 2 - 1 : total // 2 + 1].mean(axis=1, keepdims=True))
    # These fall and then rise, so a stable sort has only to merge two runs.
    merged = (np.argsort(folded, kind="stable") + offsets).ravel()
    return _score(ordered, order, scores), _score(folded.ravel()[merged], order[merged], scores)


def _score(ordered: np.ndarray, places: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Give normal scores to sorted rows, laid end to end, that came from `places`.

    Ties share their mean rank.
    """
    total = len(scores) // 2
    fresh = np.r_[True, ordered[1:] != ordered[:-1]]
    fresh[::total] = True
    starts = np.flatnonzero(fresh)
    lengths = np.diff(starts, append=len(places))
    result = np.empty(len(places))
    result[places] = np.repeat(scores[2 * (starts % total) + lengths - 1], lengths)
    return result


def _rhat(chains: np.ndarray) -> np.ndarray:
    length = chains.shape[2]
    within = chains.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(chains.mean(axis=2).var(axis=1, ddof=1) / within + (length - 1) / length)


def _ess(chains: np.ndarray) -> np.ndarray:
    """Estimate each item's effective sample size by Geyer's initial monotone sequence."""
    items, count, length = chains.shape
    means = chains.mean(axis=2, keepdims=True)
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft((chains - means).astype(np.float32), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, size)[:, :length].astype(np.float64) / length
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    rho[:, 0] = 1
    steps = max(1, (length - 1) // 2)
    sums = rho[:, 0 : 2 * steps : 2] + rho[:, 1 : 2 * steps : 2]
    alive = np.logical_and.accumulate(sums > 0, axis=1)
    alive[:, -1] = False
    last = np.maximum(rho[np.arange(items), 2 * alive.sum(axis=1)], 0)
    time = 2 * (np.minimum.accumulate(sums, axis=1) * alive).sum(axis=1) - 1 + last
    return count * length / np.maximum(time, 1 / np.log10(count * length))
