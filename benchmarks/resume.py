"""The state machine of tests/store/test_resume.py, for longer and with other seeds.

python -m benchmarks.resume [RUNS]
"""

import sys

from hypothesis import HealthCheck, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.store.test_resume import Daemon

if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    patient = settings(
        max_examples=runs, stateful_step_count=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(Daemon, settings=patient)
    print(f"{runs:,} runs of up to 60 steps agreed with the model")
