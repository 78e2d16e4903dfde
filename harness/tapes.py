"""One invented series of bars, laid out as vendors and exchanges export theirs."""

import gzip
import io
import json
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import xlsxwriter
import zstandard


def _bars(step):
    rng = np.random.default_rng(3)
    closes = (100 + rng.normal(0, 0.5, 41).cumsum()).round(2).tolist()
    for i in range(40):
        t, o, c = datetime(2021, 3, 1, tzinfo=UTC) + step(i), closes[i], closes[i + 1]
        seconds = int(t.timestamp())
        yield {
            "i": i,
            "t": t,
            "s": seconds,
            "ms": seconds * 1000,
            "iso": f"{t:%Y-%m-%dT%H:%M:%SZ}",
            "day": f"{t:%Y-%m-%d}",
            "o": o,
            "h": round(max(o, c) + rng.uniform(0, 0.3), 2),
            "l": round(min(o, c) - rng.uniform(0, 0.3), 2),
            "c": c,
            "bid": c - 0.25,
            "ask": c + 0.25,
            "v": int(rng.integers(1, 5000)),
        }


MINUTES = list(_bars(lambda i: timedelta(hours=9, minutes=30 + i)))
DAYS = list(_bars(timedelta))


def lines(header, row, bars=MINUTES):
    return "".join(f"{line}\n" for line in [header] * bool(header) + [row.format(**bar) for bar in bars])


def json_lines(record, bars=MINUTES):
    return "".join(json.dumps(record(bar)) + "\n" for bar in bars)


OHLC = "{o},{h},{l},{c}"
BOOK = "{ask},3,{bid},4,999,1,1,1"
FRAME = pl.DataFrame({"date": [bar["t"] for bar in MINUTES], "close": [bar["c"] for bar in MINUTES]})
PLAIN = lines("time,price", "{s},{c}").encode()
INDEXED = pd.DataFrame({"Open": 1.0, "Close": FRAME["close"].to_list()}, pd.DatetimeIndex(FRAME["date"].to_list()))


def each(record, bars=MINUTES):
    return [record(bar) for bar in bars]


def column(key):
    return [bar[key] for bar in MINUTES]


def row(keys, bar):
    return [bar[key] for key in keys.split()]


def sided(bar):
    return {"time": bar["iso"], **{side: {"o": 5, "h": 999, "l": 1, "c": bar[side]} for side in ("bid", "ask")}}


def workbook(sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "yyyy-mm-dd hh:mm", "remove_timezone": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, cells in enumerate(rows):
                sheet.write_row(number, 0, cells)
    return content.getvalue()


def zipped(name, content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return packed.getvalue()


SHEET = [["Prices"], [], ["Date", "Time", "Close"], *each(lambda bar: [bar["t"].date(), bar["t"].time(), bar["c"]])]

INTRADAY = {
    "Binance klines": lines("", "{ms}," + OHLC + ",{v},{ms},875.0,31,6.0,420.0,0"),
    "MetaTrader": lines("", "{t:%Y.%m.%d,%H:%M}," + OHLC + ",{v}"),
    "HistData": lines("", "{t:%Y%m%d %H%M%S};{o};{h};{l};{c};0"),
    "low and high first": lines("", "{s},{l},{h},{o},{c},{v}", MINUTES[::-1]),
    "open, close, high, low": lines("", "{ms},{o},{c},{h},{l},{v}"),
    "close first": lines("", "{s},{v},{c},{h},{l},{o}"),
    "close first, newest first": lines("", "{s},{v},{c},{h},{l},{o}", MINUTES[::-1]),
    "one letter each": lines("v,vw,o,c,h,l,t,n", "{v},{o},{o},{c},{h},{l},{ms},5"),
    "one name for the date and clock": lines("Date,Open,High,Low,Close", "{day},{t:%H:%M:%S}," + OHLC),
    "a clock far from its date": lines("Date,Close,Volume,Printed", "{day},{c},{v},{t:%H:%M:%S}"),
    "a date with an odd name": lines("biz,Time,Price", "{t:%Y%m%d},{t:%H:%M:%S},{c}"),
    "a time with an odd name": lines("id,price,createdAt", "{i},{c},{ms}"),
    "an expiry before the time": lines("expiry,quoted,price", "2021-06-18,{iso},{c}"),
    "two languages": lines("side/交易方向,price/价格,created_time/成交时间", "buy,{c},{ms}"),
    "Chinese futures": lines(
        "交易日,最后修改时间,最新价,申买价一,申卖价一", "{t:%Y%m%d},{t:%H:%M:%S},1,{bid},{ask}"
    ).encode("gbk"),
    "two languages, run together": lines("日期Date,开盘Open,收盘Close", "{iso},{o},{c}"),
    "two European languages": lines("Datum/Date;Eröffnung/Open;Schluss/Close", "{iso};{o};{c}"),
    "bars of each side": lines("日時,始値(BID),終値(BID),始値(ASK),終値(ASK)", "{t:%Y%m%d%H%M},1,{bid},1,{ask}"),
    "short names for the sides": lines("t,bp,bs,ap,as", "{iso},{bid},3,{ask},4"),
    "a clock in digits, no header": lines("", "{t:%Y%m%d},{t.hour}{t:%M}," + OHLC),
    "two names for one time": lines("Date,Time,Price,Size", "{t:%Y-%m-%d %H:%M},{c},{v}"),
    "JSON trades with short names": json.dumps(each(lambda b: {"a": b["i"], "p": str(b["c"]), "q": "1", "T": b["ms"]})),
    "JSON with a last price on top": json.dumps(
        {"price": 5, "history": each(lambda b: {"date": b["iso"], "close": b["c"]})}
    ),
    "a running number before the time": lines("fill,price,when", "5000000{i:02},{c},{ms}"),
    "terms of settlement": lines("time,price,settlement,settle", "{iso},{c},T+2,2021-03-03"),
    "Japanese clock": lines("日時,約定値,出来高", "{t:%Y年%m月%d日 %H時%M分},{c},{v}").encode("cp932"),
    "Databento book": lines(
        "ts_recv,ts_event,action,side,price,bid_px_00,ask_px_00,bid_px_01,ask_px_01", "1,{iso},A,B,7,{bid},{ask},1,999"
    ),
    "Tardis book": lines(
        "timestamp," + ",".join(f"{s}[{n}].{f}" for n in "01" for s in ("asks", "bids") for f in ("price", "amount")),
        "{ms}000," + BOOK,
    ),
    "numbered levels": lines("time,Ask2,Ask1,Bid1,Bid2,BidSize1", "{iso},999,{ask},{bid},1,{v}"),
    "Refinitiv depth": lines("Date-Time,L1-BidPrice,L1-BidSize,L1-AskPrice,L2-BidPrice", "{iso},{bid},5,{ask},1"),
    "joined end to end": lines("time,price", "{s},{c}", MINUTES[:20]) + lines("time,price", "{s},{c}", MINUTES[20:]),
    "a remark among the rows": lines("time,price", "{s},{c}", MINUTES[::2])
    + lines("Reconnected", "{s},{c}", MINUTES[1::2]),
    "zstd in two frames": zstandard.compress(PLAIN[:200]) + zstandard.compress(PLAIN[200:]),
    "gzip in a zip": zipped("tape.csv.gz", gzip.compress(PLAIN)),
    "Feather": FRAME.write_ipc(None, compression="zstd").getvalue(),
    "Arrow stream": FRAME.write_ipc_stream(None).getvalue(),
    "xlsx": workbook({"Contents": [["Prices of 2021"], ["Series", 1]], "Data": SHEET}),
    "xlsx in a zip": zipped("tape.xlsx", workbook({"Data": SHEET})),
    "JSON rows": json.dumps(each(lambda bar: [bar["ms"], *map(str, row("o h l c v", bar))])),
    "JSON rows in an envelope": json.dumps(
        {"error": [], "result": {"X": each(lambda b: row("s o h l c o v", b)), "last": 5}}
    ),
    "JSON rows under a header": json.dumps([["time", "close", "other"], *each(lambda bar: row("s c o", bar))]),
    "JSON rows beside their names": json.dumps(
        {"history": {"columns": ["TRADEDATE", "OPEN", "CLOSE"], "data": each(lambda bar: row("iso o c", bar))}}
    ),
    "JSON pairs among others": json.dumps(
        {"total_volumes": each(lambda bar: row("ms v", bar)), "prices": each(lambda bar: row("ms c", bar))}
    ),
    "JSON records": json.dumps(each(lambda bar: {"time": bar["s"], "price": bar["c"]}), indent=1),
    "JSON records on one line": json.dumps(each(lambda bar: {"time": bar["s"], "price": bar["c"]})),
    "JSON records, one after another": "".join(json.dumps({"ts": b["s"], "last": b["c"]}, indent=2) for b in MINUTES),
    "JSON records with parts": json.dumps(
        {"candles": each(lambda b: {"time": b["iso"], "mid": {"o": b["o"], "c": b["c"]}})}
    ),
    "JSON records with books": json.dumps(each(lambda b: {"ts": b["s"], "last": b["c"], "bids": [[1, 2], [3, 4]]})),
    "JSON columns": json.dumps({"s": "ok", "t": column("s"), **{key: column(key) for key in "ohlcv"}}),
    **{f"pandas {o}": INDEXED.to_json(orient=o, date_format="iso") for o in ("columns", "index", "split", "table")},
    "a pandas series": INDEXED["Close"].to_json(date_format="iso"),
    "JSON Lines of rows": json_lines(lambda bar: row("ms o h l c v", bar)),
    "JSON Lines, nested": json_lines(lambda bar: {"hd": {"ts_event": str(bar["s"] * 10**9)}, "price": str(bar["c"])}),
    "JSON Lines, an odd time": json_lines(lambda bar: {"created_at": bar["iso"], "price": bar["c"]}),
    "JSON Lines, a book": json_lines(
        lambda b: {
            "ts_event": b["iso"],
            "action": "A",
            "price": 7,
            "levels": [{"bid_px": b["bid"], "ask_px": b["ask"]}],
        }
    ),
    "candles of each side": json.dumps({"candles": each(sided)}),
    "candles of each side, a line each": json_lines(sided),
    "sides within each part of a bar": json_lines(
        lambda b: {"time": b["s"], "openPrice": {"bid": 1, "ask": 2}, "closePrice": {"bid": b["bid"], "ask": b["ask"]}}
    ),
    "sides after each part of a bar": lines("time,h_bid,l_bid,c_bid,h_ask,l_ask,c_ask", "{s},9,1,{bid},9,1,{ask}"),
    "a book from its tenth level": lines("time,ask10,ask1,bid1,bid10", "{s},999,{ask},{bid},1"),
    "a clock in parts": lines("date hour minute second price", "{t:%Y%m%d} {t.hour} {t.minute} 0 {c}"),
    "a calendar in parts": lines("year,mon,day,hour,min,price", "{t:%Y,%m,%d,%H,%M},{c}"),
    "a date and a clock as floats": lines("date,time,price", "{t:%Y%m%d}.0,{t.hour}{t:%M%S}.0,{c}"),
    "half of each name garbled": lines("price/¼Û¸ñ,time/\ufffdʱ", "{c},{ms}"),
    "spaces for some tabs": lines("time\tprice", "{s}\t{c}").replace("00\t", "00    "),
    "hours beside a whole stamp": lines("time,close,hour,minute", "{iso},{c},{t.hour},{t.minute}"),
    "a capture": lines("wss://feed.example <-> 1614590000.5", '{s}.25: {{"price":{c},"time":"{iso}"}}'),
    "a capture without times of its own": lines("", '{iso} {{"price":{c}}}'),
    "a log": lines("", '[{t:%Y-%m-%d %H:%M:%S},000] INFO recv: {{"price":{c}}}'),
}
DAILY = {
    "Chinese": lines("日期,开盘,收盘,最高,最低,成交量,涨跌幅", "{day},{o},{c},{h},{l},{v},1", DAYS).encode("gb18030"),
    "Chinese with units": lines("交易日期,前收盘价(元),收盘价（元）", "{day},{o},{c}", DAYS),
    "Taiwanese": lines("日期,開盤價,最高價,最低價,收盤價", "{day}," + OHLC, DAYS).encode("cp950"),
    "Japanese": lines("日付,始値,高値,安値,終値,調整後終値", "{t:%Y年%m月%d日},1,2,1,2,{c}", DAYS).encode("cp932"),
    "Korean": lines("일자,시가,고가,저가,종가", "{t:%Y년 %m월 %d일}," + OHLC, DAYS).encode("cp949"),
    "Russian": lines("Дата;Цена", "{t:%d.%m.%Y};{c}", DAYS).encode("cp1251"),
    "a price that is named like hours": lines("date,close,HH", "{day},{c},2.{v}", DAYS),
    "dates as floats": lines(",time,close", "{i},{t:%Y%m%d}.0,{c}", DAYS),
    "close first, days first": lines("", "{t:%d.%m.%Y};{c};{o};{h};{l}", DAYS[::-1]),
    "a price whose return agrees": lines("date,close,ret", "{day},{c},0.001", DAYS),
    "JSON keyed by date": json.dumps(
        {
            "Meta Data": {"1. Information": "x"},
            "Series": {b["day"]: {"1. open": b["o"], "4. close": b["c"]} for b in DAYS},
        }
    ),
    "JSON observations": json.dumps(
        {
            "count": 40,
            "observations": each(lambda b: {"realtime_start": "2024-01-01", "date": b["day"], "value": b["c"]}, DAYS),
        }
    ),
}
NAMED = {
    "headerless bars": lines("", "AAA,{iso}," + OHLC + ",{v}"),
    "a chart": json.dumps(
        {
            "chart": {
                "result": [
                    {
                        "meta": {"symbol": "AAA", "validRanges": ["1d", "5d"]},
                        "timestamp": column("s"),
                        "indicators": {"quote": [{"close": column("o")}], "adjclose": [{"adjclose": column("c")}]},
                    }
                ]
            }
        }
    ),
    "aggregates": json.dumps({"ticker": "AAA", "results": each(lambda b: {k: b[k] for k in "vochl"} | {"t": b["ms"]})}),
    "klines": json.dumps({"result": {"symbol": "AAA", "list": each(lambda b: row("ms o h l c v", b), MINUTES[::-1])}}),
    "a topic before each message": lines("", 'ticks/AAA {{"price":{c},"time":{s}}}'),
    "a key before each message": lines("", 'AAA\t{{"price":{c},"time":{s}}}'),
    "arrays in envelopes": json_lines(
        lambda pair: {"symbol": "AAA", "data": each(lambda bar: {"ts": bar["ms"], "price": bar["c"]}, pair)},
        list(zip(MINUTES[::2], MINUTES[1::2], strict=True)),
    ),
    "a wide table of quotes": lines("time,AAA_bid,AAA_ask", "{s},{bid},{ask}"),
    "remarks below the header": lines(
        '"";AAA;AAA_FLAGS\n"";A rate;\nDecimals;4;\nCode;P1D;\nUnit;USD;\nScale;one;\nAs of;02.04.2021 10:00:00;',
        "{iso};{c};",
    ),
    "spaces round the symbol": lines("time,symbol,price", "{s},AAA\u00a0,{c}"),
}


def all_samples():
    FRAME.with_columns(symbol=pl.lit("A")).write_parquet(parquet := io.BytesIO())
    quotes = json_lines(
        lambda b: {"time": b["iso"], "symbol": "A", "venue": b["i"] % 2, "bid": b["bid"], "ask": b["ask"]}
    )
    mixed = lines("time,symbol,series,price", "{s},A,EQ,{c}\n{s},A,N1,9{o}")
    found = [*INTRADAY.values(), *DAILY.values(), *NAMED.values(), parquet.getvalue(), quotes, mixed, PLAIN + PLAIN]
    return [content.encode() if isinstance(content, str) else content for content in found]
