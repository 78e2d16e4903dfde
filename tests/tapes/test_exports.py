"""Files laid out as vendors and exchanges export them, with invented prices."""

import json

import pytest

from harness.tapes import DAILY, INTRADAY, NAMED, SHEET, each, workbook
from tests.tapes.bars import DAYS, MINUTES, closes, lines, read


@pytest.mark.parametrize("name", INTRADAY)
@pytest.mark.slow
def test_intraday_exports(tape, name):
    assert read(tape(INTRADAY[name])) == closes()


@pytest.mark.parametrize("name", DAILY)
def test_daily_exports(tape, name):
    assert read(tape(DAILY[name])) == closes(DAYS)


@pytest.mark.parametrize("name", NAMED)
def test_exports_that_name_their_symbol(tape, cli, name):
    assert read(tape(NAMED[name])) == closes(symbol="AAA")
    assert cli("inspect", tape(NAMED[name])).err == ""


@pytest.mark.parametrize(
    "header",
    [
        "Start Date,3/1/2021,,,\n,A,A,B,B\n,Last Price,Volume,Last Price,Volume",
        ",A,,B,",
        "Security,A,A,B,B\nCurrency,USD,USD,GBP,GBP",
    ],
)
def test_securities_above_their_fields(tape, header):
    path = tape(lines(f"{header}\nDates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME", "{day},{c},{v},{c},{v}", DAYS))
    assert sorted(read(path)) == closes(DAYS, "A") + closes(DAYS, "B")


def test_each_sheet_is_a_symbol(tape):
    path = tape(workbook({"A": SHEET, "B": SHEET[:20]}), "book.xlsx")
    assert {symbol for symbol, _, _ in read(path)} == {"A", "B"}
    assert read(path, table="A") == read(path, table="1") == closes(symbol="book")


def test_a_workbook_keeps_small_prices_whole(tape, cli):
    path = tape(workbook({"A": [["Date", "Close"], *each(lambda bar: [bar["t"], bar["c"] / 3e9])]}))
    assert cli("inspect", path, "--json").json[0]["first"] == pytest.approx(MINUTES[0]["c"] / 3e9, rel=1e-14, abs=0)


def test_positions_count_a_documents_own_columns(tape):
    assert read(tape(NAMED["klines"]), time_column="1", price_column="5") == closes(symbol="AAA")


def test_symbols_in_separate_envelopes(tape):
    parts = [{"symbol": name, "bars": each(lambda bar: {"date": bar["iso"], "close": bar["c"]})} for name in "AB"]
    assert read(tape(json.dumps(parts))) == closes(symbol="A") + closes(symbol="B")


def test_a_mapping_reaches_into_a_document_larger_than_a_message(tape, cli):
    trades = [{"when": 1_700_000_000 + i, "px": 1 + i, "note": "x" * 400} for i in range(3000)]
    config = tape('[source.fields]\nticks = "data.trades"\ntime = "when"\nprice = "px"\nsymbol = "pair"', "c.toml")
    (entry,) = cli("inspect", tape(json.dumps({"pair": "A", "data": {"trades": trades}})), "-c", config, "--json").json
    assert (entry["symbol"], entry["prices"], entry["last"]) == ("A", 3000, 3000)


def test_a_mapping_by_position_reaches_a_documents_rows(tape, cli):
    config = tape('[source.fields]\ntime = "0"\nprice = "4"', "c.toml")
    assert cli("inspect", tape(NAMED["klines"]), "-c", config, "--json").json[0]["last"] == MINUTES[-1]["c"]


def test_spellings_of_a_symbol_are_one_symbol(tape):
    spellings = ["é", " e\u0301", "é\u3000"]
    content = "time,symbol,price\n" + "".join(f"{b['s']},{spellings[b['i'] % 3]},{b['c']}\n" for b in MINUTES)
    assert read(tape(content)) == read(tape(content), symbols=("e\u0301 ",)) == closes(symbol="é")


def test_a_minus_sign_in_prc_marks_an_average(tape, cli):
    content = "PERMNO,date,PRC\n" + "".join(f"7,{b['day']},{b['c'] * (-1) ** (b['i'] % 3)}\n" for b in DAYS)
    assert read(tape(content)) == closes(DAYS, "7")
    assert "as in CRSP" in cli("inspect", tape(content)).err


@pytest.mark.parametrize(("name", "mark"), [("binance_futures", '"e":"aggTrade"'), ("coinbase", 'match","trade_id"')])
@pytest.mark.slow
def test_real_captures_give_every_trade_with_no_settings(shared, cli, name, mark):
    path = shared / f"intraday/{name}_ws_capture.txt"
    assert sum(entry["prices"] for entry in cli("inspect", path, "--json").json) == path.read_text().count(mark) > 0


def test_each_reported_tape_is_read_or_refused_in_the_words_allowed(shared, cli):
    for name, right in json.loads((shared / "faults/tapes/expected.json").read_text()).items():
        outcome = cli("inspect", shared / "faults/tapes" / name, "--json", *right.get("flags", []))
        if outcome.status:
            assert right["or_names"] in outcome.err, name
        else:
            keys = right.keys() & outcome.json[0].keys()
            assert {key: outcome.json[0][key] for key in keys} == pytest.approx({key: right[key] for key in keys}), name


def test_no_reported_file_is_misread(shared, cli):
    refused = set()
    for name, right in json.loads((shared / "faults/files/expected.json").read_text()).items():
        outcome = cli("inspect", shared / "faults/files" / name, "--json", *right.get("flags", []))
        if outcome.status == 2:
            refused.add(name.partition("_")[0])
            continue
        (entry,) = outcome.json
        keys = right.keys() & entry.keys()
        assert {key: entry[key] for key in keys} == {key: right[key] for key in keys}, name
    assert refused == {"crsp", "two", "ms", "binary", "treasury"}
