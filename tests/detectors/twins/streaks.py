"""For the twins of the detectors that keep a streak. It leaves out what needs long feeds, sweeps or flicker."""

from monitor.detectors.detector import FIRING, HOLDING, QUIET
from tests.detectors.twins import strictness


class Streaks:
    def __init__(self, setup, floor, times_record, breaks):
        scale = strictness(setup)
        self.floor, self.times_record, self.breaks = floor * scale, times_record * scale, breaks
        self.level, self.length, self.moves, self.habits, self.short = QUIET, 0, 0, [0], 0

    @property
    def limit(self):
        return max(self.floor, self.times_record * max(self.habits)) * (1 + 400 / max(self.moves, 1))

    def grow_to(self, length):
        self.length = length
        if self.moves < 200:
            self.habits.append(length)
        elif length >= (self.limit if self.level == QUIET else self.limit / 2):
            self.level, self.short = FIRING, 0

    def end(self):
        if self.level != QUIET:
            self.short += 1
            self.level = HOLDING if self.short <= self.breaks else QUIET
        elif self.length > max(self.habits):
            self.habits.append(min(self.length, self.limit / 2))
        self.length = 0
