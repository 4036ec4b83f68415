"""Random numbers that depend only on the seed, the run's number, a stream's name and the tick.

Each is a hash of these four (SplitMix64's finaliser), so no state passes from draw to draw: any
batch, lane, thread or machine gets the same numbers, and two designs can share their noise.
"""

from functools import cache
from hashlib import blake2b

import numpy as np

from trafficnet.model.sources import MAX_POISSON

GOLDEN = 0x9E3779B97F4A7C15
ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
LAST_SHIFT = 31
ONCE = -1  # the tick of the draws that last a whole run


def _mix(bits: np.ndarray) -> np.ndarray:
    for shift, factor in ROUNDS:
        bits = (bits ^ (bits >> shift)) * factor
    return bits ^ (bits >> LAST_SHIFT)


def _hash(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little")


def run_keys(seed: int, runs: np.ndarray) -> np.ndarray:
    """64 bits for each run, from which all its random numbers follow."""
    numbers = np.asarray(runs).astype(np.uint64)
    return _mix(np.uint64(_hash(str(int(seed)))) + numbers * np.uint64(GOLDEN))


@cache
def stream_key(name: str) -> float:
    """A stream's bits, as a float so that the compiled engine can keep them in a register."""
    return float(_hash(name) >> 11)


def origin(keys: np.ndarray, stream: str) -> np.ndarray:
    """Where a stream starts in each run."""
    return _mix(keys ^ np.float64(stream_key(stream)).view(np.uint64))


def uniform(origins: np.ndarray, tick: int) -> np.ndarray:
    """One number in (0, 1) for each run."""
    bits = _mix(origins + (tick + 1) * GOLDEN % 2**64)
    return ((bits >> 12) + 0.5) * 2.0**-52


def poisson(mean: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The Poisson quantile, by summing probabilities. It is NaN above `MAX_POISSON`."""
    mean = np.broadcast_to(mean, level.shape)
    count, term = np.zeros(level.shape), np.exp(-mean)
    left, k = level - term, 0
    while (more := (left > 0) & (term > 0)).any():
        k += 1
        count += more
        term = term * mean * (1 / k)
        left = left - term
        term[(term < 1e-17) & (k > mean)] = 0.0  # What is left then is rounding.
    return np.where(mean > MAX_POISSON, np.nan, count)
