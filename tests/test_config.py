import msgspec
import pytest

from monitor.config import Config, load_config
from tests.servers import ROOT


def test_the_shipped_file_spells_out_the_defaults(monkeypatch):
    monkeypatch.chdir(ROOT)
    shipped, default = load_config("config.toml"), Config()
    assert (shipped.source.address, shipped.source.subscriptions) == (
        default.source.address,
        default.source.subscriptions,
    )
    assert msgspec.structs.replace(shipped, source=default.source) == default


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_editors_can_save_it(tmp_path, encoding):
    path = tmp_path / "config.toml"
    path.write_bytes('# Größe\r\n[[windows]]\r\nsize = 300\r\n[state]\r\ndir = "é"\r\n'.encode(encoding))
    config = load_config(path)
    assert (config.windows[0].size, config.state.dir) == (300, str(tmp_path / "é"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[windows]]\nsise = 5", "unknown key 'windows[0].sise'; did you mean 'size'?"),
        ("[sorce]", "did you mean 'source'?"),
        ("transform = 'log'", "it belongs under [series]"),
        ("[windows]\nsize = 500", "write it as [[windows]]"),
        ("[[windows]]\nsize = 200\ntests = ['qs(m=5,d=3)']", "needs a window of at least 243 returns"),
        ("[[windows]]\nhop = 0", "hop: expected int >= 1"),
        ("[[windows]]\n[[windows]]", "two windows have size 1000"),
        ("[series]\ntransform = 'ln'", "one of 'diff', 'log', 'mmpc', 'pct'"),
        ("[series]\nbar = '5 parsecs'", "not a duration"),
        ("[series]\nbar = nan", "not a duration"),
        ("[series]\nbar = '1h'\nmax_gap = '1m'", "shorter than a bar"),
        ("[alerts]\nfalse_alarm_every = 999", ">= 1000"),
        ("[metrics]\nlisten = '9310'", "HOST:PORT"),
        ("[source]\nurl = 'mqtt://me:hunter2@host'", "must not hold a user or password"),
        ("[source]\nurl = 'mqtt://host:hunter2'", "must look like"),
        ("[source]\npassword = 'hunter2'", "password_"),
        ("[source]\nusername = 'me'\npassword_env = 'hunter2'", "is not set"),
        ("[source]\nurl = 'mqtts://host'\nca_file = 'absent.pem'", "ca_file"),
        ("[source]\nurl = 'mqtt://0.0.0.0'\nembedded = true", "loopback"),
        ("[source]\nurl = 'kafka://host'", 'needs kind = "kafka"'),
        ("[source]\ntopics = ['a/#/b']", "not an MQTT topic filter"),
        ("[source]\ntopics = ['$share/g/ticks/#']", "shared subscription"),
        ("[source]\ntopics = ['ticks/+/mid', 'ticks/fx/#']", "overlap"),
        ("[source", "not valid TOML"),
    ],
)
def test_mistakes_get_one_line_that_names_the_cause(tmp_path, cli, text, cause):
    (tmp_path / "config.toml").write_text(text)
    status, _, error = cli("check-config", "-c", tmp_path / "config.toml")
    assert status == 2
    assert cause in error
    assert error.count("\n") == 1
    assert "hunter2" not in error


def test_check_config_states_the_false_alerts_a_day(cli):
    assert (
        "about 4,320 false alerts per day"
        in cli("check-config", "-c", ROOT / "config.toml", "--symbols", 1000, "--rate", 1).out
    )
