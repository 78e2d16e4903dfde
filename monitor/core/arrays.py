"""Names the array types that cross module boundaries, and joins arrays of records."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Records = NDArray[Any]


def joined(parts: Iterable[Records], kind: np.dtype[Any]) -> Records:
    """Concatenates records as bytes, where np.concatenate would copy them field by field."""
    return np.frombuffer(bytearray().join(part.view(np.uint8).data for part in parts), kind)
