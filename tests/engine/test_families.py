"""The table of families, and the map from symbols to instruments."""

import subprocess
import sys
from importlib import import_module

import pytest

from monitor.config.instruments import Instrument, Instruments
from monitor.core.errors import ConfigError
from monitor.core.families import FAMILIES, USES, FamilySpec, declared_families
from monitor.detectors.families import all_detectors


def test_the_table_has_what_each_familys_module_declares():
    assert {name: import_module(f"monitor.detectors.{name}").FAMILY for name in FAMILIES} == FAMILIES
    assert set(FAMILIES) == {kind.family for kind in all_detectors()}
    assert {each.use for each in FAMILIES.values()} <= set(USES)


def test_a_declaration_is_read_without_running_its_file(tmp_path):
    (tmp_path / "toy.py").write_text(
        'raise SystemExit\nFAMILY = FamilySpec(\n    "toy",\n    "It rises (a lot)",\n    use="page",\n)\nprint(1)\n'
    )
    assert declared_families(tmp_path) == {"toy": FamilySpec("toy", "It rises (a lot)", "page")}


def test_reading_the_table_imports_no_numpy():
    code = "import sys, monitor.core.families; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_symbols_are_peers_by_name_or_by_list():
    instruments = Instruments([Instrument(name="bitcoin", symbols=("a:XBT/USD", "BTC", "b:BTC-USD"))])
    assert {instruments.of(name) for name in ("a:XBT/USD", "BTC", "b:BTC-USD", "c:btcusd")} == {"bitcoin"}
    assert {instruments.of(name) for name in ("a:EUR/USD", "b:eur_usd", "c:EUR:USD")} == {"EURUSD"}
    assert [(instruments.of(name), instruments.key(name)) for name in ("EURUSD", "a:-")] == [
        (None, "EURUSD"),
        (None, "a:-"),
    ]
    with pytest.raises(ConfigError, match="'X' is in both 'a' and 'b'"):
        Instruments([Instrument(name=name, symbols=("X",)) for name in "ab"])
