"""The random numbers of the search. They are those of its compiled twin, so one seed gives both the same routes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

# The constants of `std::mt19937_64` (Matsumoto and Nishimura). NumPy has only the twister of 32 bits.
_WORDS = 312
_MIDDLE = 156
_LOW_BITS = np.uint64(2**31 - 1)
_TWIST = np.uint64(0xB5026F5AA96619E9)
_SEED_FACTOR = 6364136223846793005


def _seeded(seed: int) -> np.ndarray:
    words = [seed]
    for place in range(1, _WORDS):
        last = words[-1]
        words.append((_SEED_FACTOR * (last ^ last >> 62) + place) % 2**64)
    return np.array(words, np.uint64)


def _twist(state: np.ndarray) -> None:
    """The second half of the state follows from the new first half, so each half is renewed at once."""
    for half in np.arange(_WORDS).reshape(2, _MIDDLE):
        joined = state[half] & ~_LOW_BITS | state[(half + 1) % _WORDS] & _LOW_BITS
        state[half] = state[(half + _MIDDLE) % _WORDS] ^ joined >> 1 ^ (joined & 1) * _TWIST


def _tempered(words: np.ndarray) -> np.ndarray:
    words = words ^ words >> 29 & np.uint64(0x5555555555555555)
    words = words ^ words << 17 & np.uint64(0x71D67FFFEDA60000)
    words = words ^ words << 37 & np.uint64(0xFFF7EEE000000000)
    return words ^ words >> 43


def _uniforms(seed: int) -> Iterator[float]:
    state = _seeded(seed)
    while True:
        _twist(state)
        top_53_bits = _tempered(state) >> 11
        yield from (top_53_bits * 2.0**-53).tolist()


class RandomDraws:
    def __init__(self, seed: int) -> None:
        self._uniforms = _uniforms(seed)

    def uniform(self) -> float:
        return next(self._uniforms)

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.uniform()

    def happens(self, chance: float) -> bool:
        return self.uniform() < chance

    def below(self, count: int) -> int:
        return int(self.uniform() * count)

    def exponential(self) -> float:
        return -math.log(1 - self.uniform())

    def log_normal(self, sigma: float) -> float:
        radius = math.sqrt(2 * self.exponential())
        return math.exp(sigma * radius * math.cos(2 * math.pi * self.uniform()))

    def shuffle(self, items: list[int]) -> None:
        for place in reversed(range(1, len(items))):
            other = self.below(place + 1)
            items[place], items[other] = items[other], items[place]
