"""Sort keys: returns with their ties broken at random, but reproducibly.

Each return is spread uniformly over the cell that it was rounded to, by a number hashed from its index and the
symbol's seed. Under IID the keys are then IID and continuous, so their ranks are a uniform permutation.
"""

import hashlib
import math

import numpy as np

from monitor.core.arrays import Floats
from monitor.jit.compiled import kernel

_SEED = b"effmon ties 1"
_TINY = 1e-280
_DECADES = 10.0 ** np.arange(-300, 301, dtype=np.float64)
_DIGITS = 8
_BITS_OF_ONE = np.float64(1).view(np.uint64)


def seed_for(name: str) -> int:
    digest = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8, key=_SEED).digest()
    return int.from_bytes(digest, "little") >> 1


@kernel
def uniform(seed: int, index: int) -> float:
    """Draw number `index` of the SplitMix64 stream, in (0, 1). It does not vary with numpy's version."""
    z = np.uint64(seed) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    # The top 52 bits, as the fraction of a float from 1 to 2. Unlike converting an integer, that can be vectorised.
    return float(np.uint64(z >> np.uint64(12) | _BITS_OF_ONE).view(np.float64) - (1 - 2.0**-53))


@kernel
def sort_key(value: float, width: float, seed: int, index: int) -> float:
    """Make the key of return number `index`. `width` is one price tick in the return's units, or 0."""
    u = uniform(seed, index) - 0.5
    if abs(value) < _TINY:
        # Zeros tie exactly at any price, so their spread must not follow the tick or the price.
        return u * _TINY
    if width > 0.0:
        return value + u * width
    # Round away floating-point noise. The offset keeps 0.01 and 0.00999... in one decade.
    step = _DECADES[math.floor(math.log10(abs(value)) + 0.5) - _DIGITS + 300]
    return float((np.rint(value / step) + u) * step)


@kernel
def sort_keys(values: Floats, widths: Floats, seed: int, start: int) -> Floats:
    keys = np.empty(len(values))
    for i in range(len(values)):
        keys[i] = sort_key(values[i], widths[i], seed, start + i)
    return keys
