"""Ctrl-C ends a command quietly, whenever it comes."""

import subprocess
import sys

import pytest

from harness.servers import ROOT

# The interrupt comes as the named module starts to load. A library may turn it into an error of its own.
PROGRAM = """
import sys
def interrupt(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        try:
            raise KeyboardInterrupt
        except KeyboardInterrupt:
            raise {raised}
sys.addaudithook(interrupt)
from monitor.cli import main
main()
"""


@pytest.mark.parametrize(
    ("module", "raised"), [("ctypes", ""), ("argparse", ""), ("msgspec", ""), ("numpy", "ImportError('half loaded')")]
)
def test_ctrl_c_during_imports_prints_nothing(module, raised):
    program = PROGRAM.format(module=module, raised=raised)
    done = subprocess.run([sys.executable, "-c", program, "replay", "tape.csv"], cwd=ROOT, capture_output=True)
    assert (done.returncode, done.stderr.strip()) == (130, b"")
