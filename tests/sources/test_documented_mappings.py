import re
import tomllib
from pathlib import Path

import pytest

from monitor.config import load_config
from monitor.sources.messages.decoder import Decoder

PAGE = (Path(__file__).parents[2] / "docs" / "messages.md").read_text("utf-8")
EXAMPLES = re.findall(r"```toml\n# (.*?)\n(.*?)```", PAGE, re.S)


@pytest.mark.parametrize(("message", "mapping"), EXAMPLES, ids=range(len(EXAMPLES)))
def test_each_example_reads_its_message(message, mapping):
    source = load_config(tomllib.loads(mapping)).source
    decoder = Decoder(source.fields, source.filter, pytest.fail, pytest.fail)
    decoder.add(message.encode(), "TOPIC")
    decoder.checker.finish()
    assert len(decoder)


@pytest.mark.parametrize(
    ("capture", "example", "mark", "symbols"),
    [("binance_futures", 0, '"e":"bookTicker"', 4), ("coinbase", 1, 'match","trade_id"', 10)],
)
def test_real_captures_replay(cli, shared, tmp_path, capture, example, mark, symbols):
    tape, config = shared / "intraday" / f"{capture}_ws_capture.txt", tmp_path / "config.toml"
    config.write_text(EXAMPLES[example][1])
    count = tape.read_text().count(mark)
    entries = cli("inspect", tape, "-c", config, "--json").json
    assert (len(entries), sum(entry["prices"] for entry in entries)) == (symbols, count)
    summary = cli("replay", tape, "-c", config, "--format", "jsonl").lines[-1]
    assert (summary["returns"], set(summary["dropped"])) == (count - symbols, {"filtered"})
