"""Make many short calls of kernels as one, since a call from Python costs far more than a kernel's work on one tick."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Ints
from monitor.jit.compiled import Kernel, compiler


class Call(NamedTuple):
    """A kernel with fixed arguments, and the whole number that it usually gives. False and None count as 0."""

    bound: "partial[Any]"
    usual: int = 0


class Chain:
    """Steps of one or more calls each. `run` takes them in turn, and stops after one in which a call is not as usual.

    It gives that step's number, or else the number of steps.
    """

    def __init__(self, steps: Sequence[Sequence[Call]]) -> None:
        self._steps = steps  # which keeps alive the arrays whose addresses the machine code has
        self._firsts = [0, *accumulate(map(len, steps))]
        self._results: Ints = np.zeros(self._firsts[-1], np.int64)
        is_compiled = all(isinstance(call.bound.func, Kernel) for calls in steps for call in calls)
        link = is_compiled and getattr(compiler(), "link", None)
        self.run: Callable[[], int] = link(steps, self._results) if link else self._run_singly

    def results(self, step: int) -> list[int]:
        """Give what a step's calls gave when it was last taken."""
        return list(self._results[self._firsts[step] : self._firsts[step + 1]].tolist())

    def _run_singly(self) -> int:
        for step, calls in enumerate(self._steps):
            if (results := [call.bound() or 0 for call in calls]) != [call.usual for call in calls]:
                self._results[self._firsts[step] : self._firsts[step + 1]] = results
                return step
        return len(self._steps)
