import shutil
import subprocess
import sys

import pytest

from tests.servers import ROOT


@pytest.mark.slow
def test_a_cached_kernel_follows_an_edit_to_one_that_it_calls(tmp_path):
    shutil.copytree(ROOT / "monitor", tmp_path / "monitor", ignore=shutil.ignore_patterns("__pycache__"))
    heading = "from monitor.jit.compiled import kernel\n"
    (tmp_path / "monitor/caller.py").write_text(
        f"{heading}from monitor.callee import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    program = "from monitor.caller import outer; print(outer(), sum(outer.entry.stats.cache_hits.values()))"
    printed = []
    for answer in (1, 1, 2):
        (tmp_path / "monitor/callee.py").write_text(f"{heading}@kernel\ndef inner():\n    return {answer}\n")
        printed.append(subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path, text=True).split())
    assert printed == [["1", "0"], ["1", "1"], ["2", "0"]]
