"""Regenerates monitor/data/calibration.json, the alert calibration of the default configuration."""

import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import msgspec

from monitor.config import Config
from monitor.core.terminal import start_logging
from monitor.detectors.dependence.calibration import signature, simulate
from monitor.detectors.dependence.window_tests import family_windows
from monitor.stats.base import FAMILIES
from monitor.windows.plan import plan_windows

RETURNS = {"direction": 200_000_000, "dependence": 100_000_000}
TARGET = Path(__file__).parent.parent / "monitor/data/calibration.json"


def curve(family):
    windows = family_windows(plan_windows(Config().windows), family)
    return signature(windows), msgspec.to_builtins(simulate(windows, RETURNS[family]))


if __name__ == "__main__":
    start_logging()
    with ProcessPoolExecutor() as pool:
        TARGET.write_text(json.dumps(dict(pool.map(curve, FAMILIES))) + "\n")
