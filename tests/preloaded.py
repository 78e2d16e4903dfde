"""Loads what the processes of tests.forked would each have to load."""

import gc

import monitor.cli.parser
import monitor.runtime.journalled
import monitor.runtime.kafka.worker
import monitor.tapes.grouped
import tests.forked  # noqa: F401
from harness.feeds import SMALL
from monitor.config import load_config

monitor.runtime.settings.prepare(load_config({"windows": SMALL["windows"]}))
gc.freeze()
