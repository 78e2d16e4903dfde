"""Lists what vendors call their columns, in order of preference."""

import re
import unicodedata
from functools import lru_cache

_LONGEST_NAME = 300


@lru_cache(maxsize=1 << 14)
def plain(name: str) -> str:
    """Keeps only a name's letters and digits, in lower case and without accents or a remark in brackets."""
    name = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
    name = re.sub(r"(?<=\S)\s*[(\[].*[)\]]\s*$", "", name).casefold().replace("ł", "l")
    return "".join(filter(str.isalnum, name))


def _names(text: str) -> tuple[str, ...]:
    return tuple(plain(name) for name in text.split())


STAMP = _names(
    "timestamp datetime dateandtime datumzeit zeitstempel ts tsevent timeexchange exchangetime tradetime transacttime "
    "eventtime timeutc datetimeutc timestamputc utc gmttime localtime timestampms timems unix unixtime "
    "unixtimestamp epoch closetime opentime snappedat "
    "windowstart 日時 时间戳 成交时间 成交時間 交易时间 日期时间 約定日時"
)
DATE = _names(
    "date datum data fecha dato datums päivämäärä päivä tarih дата 日付 日期 날짜 dates tradedate tradingday "
    "tradingdate observationdate timeperiod dtyyyymmdd yyyymmdd handelstag séance dlycaldt mthcaldt datadate "
    "交易日期 交易日 净值日期 年月日 データ日付 取引日 基準日 일자 dt day tag jour month year"
)
CLOCK = _names(
    "time zeit uhrzeit heure hora ora tijd tid czas godzina время 時刻 时间 時間 約定時刻 시간 hhmmss timem t"
)
CALENDAR = ("year", "month", "day")
CLOCK_PARTS = (
    _names("hour hours hr hh stunde 小时"),
    _names("minute minutes min mm minuto 分钟"),
    _names("second seconds sec secs ss sekunde 秒"),
    _names("millisecond milliseconds millis millisec msec updatemillisec 毫秒 最后修改毫秒"),
)
SYMBOL = _names(
    "symbol ticker sym instrument productid pair symbole simbolo ric isin wkn tic tscode code security contract "
    "instrumentid asset stock currencypair symroot secid permno cusip тикер instid instrumentname tradingsymbol "
    "代码 股票代码 证券代码 合约代码 合约 交易对 代碼 股票代號 證券代號 銘柄コード コード 銘柄 通貨ペア 종목코드"
)
WEAK_SYMBOL = _names("name product market coin company underlying 名称 股票名称 证券名称 名稱 銘柄名 종목명")
VENUE = _names("venue exchange source exch ex mic exchangeid publisherid börse 交易所 取引所")
RECEIVED = _names("received ts_recv local_timestamp")
ORDER_ACTIONS = frozenset(("a", "c", "m", "add", "cancel", "modify", "delete"))
ADJUSTED = _names(
    "adjclose adjustedclose closeadj adjusted adjustedprice adjprice adjustedclosingprice adjustmentclose "
    "复权收盘价 后复权收盘价 前复权收盘价 复权价 調整後終値 調整済終値 終値調整 終値調整値 修正終値 수정종가"
)
CLOSE = _names(
    "close closelast closeprice closingprice closing pxlast schluss schlusskurs clôture fermeture cierre chiusura "
    "fechamento fecho slot slotkoers slutkurs stängning stängningskurs sluttkurs lukkekurs päätöskurssi zamknięcie "
    "kapanış закрытие 終値 收盘 收盘价 종가 收盤 收盤價 今收盘 收市价 收市價 引値 priceclose clsprc closepx midc "
    "settle settlement settlementprice 结算价 結算價 清算値"
)
MID = _names("mid midprice midpoint 中间价 仲値")
# CRSP's names for a price, where a minus sign marks the average of a bid and an ask.
SIGNED_PRICE = _names("prc dlyprc mthprc")
PRICE = (
    *_names("price last lastprice tradeprice prices px"),
    *SIGNED_PRICE,
    *_names(
        "kurs letzter zuletzt preis dernier cours prix último precio prezzo preço koers prijs pris cena цена 価格 nav "
        "lastpx ltp 价格 價格 最新价 最新價 成交价 成交價 成交价格 "
        "现价 单位净值 約定値 約定値段 約定価格 現在値 株価 基準価額 현재가"
    ),
)
WEAK_PRICE = _names("value obsvalue rate level wert valeur valor valore p c")
RETURN = _names("return returns ret logreturn logreturns logret rendite rendement dlyret mthret 收益率 収益率 リターン")
BID = _names(
    "bid bidprice bidpx bestbid bestbidprice bidclose closebid bidc geld geldkurs bid1 "
    "买一价 买一 买1价 买价 申买价一 買價 買気配 買気配値 最良買気配値"
)
ASK = _names(
    "ask askprice askpx bestask bestaskprice askclose closeask askc offer brief briefkurs ask1 ofr "
    "卖一价 卖一 卖1价 卖价 申卖价一 賣價 売気配 売気配値 最良売気配値"
)
# Too short to be taken on trust: they count only as a pair, and if they behave like a bid and an ask.
WEAK_QUOTES = (("bp", "ap"), ("bb", "bo"), ("bb", "ba"), ("nbb", "nbo"), ("buy", "sell"), ("sell", "buy"))
SEQ = ("seq",)
OPEN = _names("open eröffnung erster ouverture apertura abertura otwarcie o 开盘 开盘价 開盤 開盤價 始値 시가")
HIGH = _names("high hoch haut plushaut máximo massimo najwyższy h 最高 最高价 最高價 高値 고가")
LOW = _names("low tief bas plusbas mínimo minimo najniższy l 最低 最低价 最低價 安値 저가")
# Numbers that stand beside a price without being one.
_BESIDE_BARS = _names(
    "volume vol size amount qty quantity openint openinterest change per spread tickvol turnover dividends "
    "stocksplits trades count side id tradeid index idx unnamed0 row no nr n i step exchange venue source currency "
    "volumen umsatz stücke wolumen v 成交量 成交额 成交金额 成交股數 数量 涨跌幅 涨跌额 振幅 "
    "换手率 持仓量 前收盘 昨收 出来高 売買高 売買代金 前日比 거래량"
)
OTHER = (*OPEN, *HIGH, *LOW, *_BESIDE_BARS)
NOT_SYMBOLS = _names("prev previous pre adj open high low volume vol size amount qty quantity strike exercise")
NEVER_TICKERS = _names("date time unix zeit last kurs high ask vol size qty ret seq h l")
# What is worked out from a price, and stands beside it under a name that could pass for a ticker's.
DERIVED = re.compile(
    r"([sewd]?ma|[vt]?wap|avg|rsi|atr|macd|adx|cci|obv|oi|iv|pe|pb|eps|chg|ytm|yield|m?cap)\d*"
    r"|.*(open|high|low|close|last|pri?ce?|px|bid|ask|vol|adj|prev).*"
)

TIME = (*STAMP, *DATE, *CLOCK)
PRICE_LIKE = (*ADJUSTED, *CLOSE, *MID, *PRICE)
KNOWN = frozenset((*TIME, *SYMBOL, *PRICE_LIKE, *WEAK_PRICE, *RETURN, *BID, *ASK, *SEQ, *RECEIVED, *OTHER))

# The top of an order book, as in bid_px_00, bids[0].price, BidPrice1 or L1-BidPrice.
_BEST_LEVEL = re.compile(
    r"(?:l1|level1|levels0|best|top|price|px)?(bid|ask|offer)s?(?:l(?:evel)?(?=\d))?(0*1?)(?:(?:price|prc|px|p)(0*1?))?"
)
_ASIAN = "[\u1100-\u11ff\u3040-\u9fff\uac00-\ud7ff]"


@lru_cache(maxsize=1 << 14)
def usual(name: str) -> str:
    """Respells a column's name as the lists here have it, such as bid for bid_px_00; or else makes it plain."""
    whole = plain(name)
    if whole in CLOSE and (side := re.search(r"(?i)[(（](bid|ask)[)）]$", name)):
        return f"{side[1].lower()}close"
    if whole in KNOWN:
        return whole
    if level := _BEST_LEVEL.fullmatch(whole):
        return level[1].replace("offer", "ask") + "1" * ("1" in level[2] + (level[3] or ""))
    if side := re.fullmatch(r"(bid|ask)clos(?:e|ing)(?:price)?|clos(?:e|ing)(?:price)?(bid|ask)(?:price)?", whole):
        return f"{side[1] or side[2]}close"
    # As in "4. close", or in "Close.1", which pandas makes of a second Close.
    if (unnumbered := plain(re.sub(r"(?i)^\d[a-z]?\. |(?<=close)\.\d+$", "", name))) in KNOWN:
        return unnumbered
    return _bilingual(name[:_LONGEST_NAME]) or whole


def _bilingual(name: str) -> str | None:
    """Takes the known half of price/价格, 收盘Close or Schluss/Close; but not of 浦发银行_close, which has a symbol."""
    halves = name.split("/")
    if len(halves) != 2:
        halves = [re.sub(r"[\0-~]", "", name), re.sub(r"[^\0-~]", "", name)]
    first, second = sorted(map(plain, halves), key=lambda half: not half.isascii())
    if any(first in kind and second in kind for kind in (TIME, SYMBOL, PRICE_LIKE, RETURN, BID, ASK, OTHER)):
        return first
    if "/" in name and not name.isascii() and (known := [plain(half) for half in halves if half.isascii()]):
        return known[0] if known[0] in KNOWN else None  # the other half may be in any script, or garbled
    is_run_together = re.search(_ASIAN, name) and re.search("[a-z]", name) and first.isascii()
    return second if is_run_together and second in KNOWN and not second.isascii() else None


def _words(name: str) -> set[str]:
    return set(map(str.lower, re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name[:_LONGEST_NAME])))


def hints_at_return(name: str) -> bool:
    hints = {"return", "returns", "ret", "retx", "pct", "percent"}
    return usual(name) in RETURN or bool(hints & _words(name) or re.search("%|涨跌幅|騰落率", name))


def hints_at_time(name: str) -> bool:
    """Whether one of its words is about time, as in created_time or msOfDay."""
    hints = {"time", "timestamp", "date", "datetime", "ts", "epoch", "ms", "millis", "seconds", "nanos", "at"}
    hints |= {"hour", "minute", "second"}
    return bool(hints & _words(name) or re.search("日付|日期|日時|時刻|時間|时间", name))


def hints_at_kind(name: str) -> bool:
    """Whether a column of numbers may say what a row is about, as tickType and contract_id do."""
    hints = {"type", "kind", "field", "code", "class", "series", "contract", "strike", "tenor", "maturity", "expiry"}
    return usual(name) in SYMBOL or bool(hints & _words(name)) or plain(name).endswith("type")


def hints_at_side(name: str) -> bool:
    """Whether it may say who began a trade."""
    return bool(re.search("side|direction|aggress|maker|taker|buy|sell|^bs|方向|性质|売買", plain(name)))
