"""Loads what the processes of tests.forked would each have to load."""

import gc

import monitor.cli.parser
import monitor.runtime.journalled
import monitor.runtime.kafka.worker
import monitor.tapes.grouped
import tests.forked  # noqa: F401
from harness.feeds import SMALL
from monitor.config import load_config

for sections in (SMALL, {"windows": SMALL["windows"]}):  # the second has every family
    monitor.runtime.settings.prepare(load_config(sections))
gc.freeze()
