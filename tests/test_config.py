import msgspec
import pytest

from harness.servers import ROOT
from monitor.config import Config, load_config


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


def test_a_web_pages_spaces_count_as_plain_ones_outside_text(tmp_path):
    text = """[state] # it's\n\xa0\xa0dir\xa0=\u202f'a\xa0"b'\u200b\n[output]\nevents =\xa0"\\"\xa0"\n"""
    (tmp_path / "config.toml").write_text(text, "utf-8")
    config = load_config(tmp_path / "config.toml")
    assert (config.state.dir, config.output.events) == (f'{tmp_path}/a\xa0"b', f'{tmp_path}/"\xa0')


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
        ("[series]\ntick_size = '0.01'", "tick_size: must be 'auto' or a number; write a number without quotes"),
        ("[series]\ndrop_unchanged = 'true'", "write true or false without quotes"),
        ("[alerts]\nfalse_alarm_every = { shift = '1e5' }", "write a number without quotes"),
        ("[alerts]\nfamilies = 'feed'", "must be a list"),
        ("[source]\nusername = “hunter2”", "left double quotation mark"),
        ("[source]\nusername = hunter2", "text in quotes"),
        ("[series]\ntick_size = 0,01", "decimal point"),
        ('[state]\ndir = "C:\\data"', "single quotes"),
        ("```toml\n[series]\n```", "code fence"),
    ],
)
def test_mistakes_get_one_line_that_names_the_cause(tmp_path, cli, text, cause):
    (tmp_path / "config.toml").write_text(text, "utf-8")
    status, _, error = cli("check-config", "-c", tmp_path / "config.toml")
    assert status == 2
    assert cause in error
    assert error.count("\n") == 1
    assert "hunter2" not in error


def test_check_config_states_the_false_alerts_a_day(cli):
    assert (
        "about 3,456 false alerts per day"
        in cli("check-config", "-c", ROOT / "config.toml", "--symbols", 1000, "--rate", 1).out
    )
