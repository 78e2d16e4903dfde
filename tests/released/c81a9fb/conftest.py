import pytest

from harness.servers import toml
from tests.released.c81a9fb.inputs import CONFIGS, write_tapes


@pytest.fixture
def files(files):
    write_tapes(files)
    for name, sections in CONFIGS.items():
        (files / f"{name}.toml").write_text(toml(sections))
    return files
