"""What vendors call their columns. Each list is in order of preference."""

import re
import unicodedata


def plain(name: str) -> str:
    """Letters and digits only, in lower case and without accents or a remark in brackets."""
    name = re.sub(r"(?<=\S)\s*[(\[].*[)\]]\s*$", "", name).casefold().replace("ł", "l")
    return "".join(c for c in unicodedata.normalize("NFKD", name) if c.isalnum())


def _names(text: str) -> tuple[str, ...]:
    return tuple(plain(name) for name in text.split())


STAMP = _names(
    "timestamp datetime dateandtime datumzeit zeitstempel ts tsevent timeexchange exchangetime tradetime transacttime "
    "eventtime timeutc datetimeutc timestamputc utc gmttime localtime timestampms timems unix unixtime "
    "unixtimestamp epoch closetime opentime snappedat"
)
DATE = _names(
    "date datum data fecha dato datums päivämäärä päivä tarih дата 日付 日期 날짜 dates tradedate tradingday "
    "tradingdate observationdate timeperiod dtyyyymmdd yyyymmdd handelstag séance dt day tag jour month year"
)
CLOCK = _names("time zeit uhrzeit heure hora ora tijd tid czas godzina время 時刻 时间 hhmmss timem t")
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
SYMBOL = _names(
    "symbol ticker sym instrument productid pair symbole simbolo ric isin wkn tic tscode code security contract "
    "instrumentid asset stock currencypair symroot secid permno cusip тикер"
)
WEAK_SYMBOL = _names("name product market coin company underlying")
ADJUSTED = _names("adjclose adjustedclose closeadj adjusted adjustedprice adjprice adjustedclosingprice")
CLOSE = _names(
    "close closelast closeprice closingprice closing pxlast schluss schlusskurs clôture fermeture cierre chiusura "
    "fechamento fecho slot slotkoers slutkurs stängning stängningskurs sluttkurs lukkekurs päätöskurssi zamknięcie "
    "kapanış закрытие 終値 收盘 收盘价 종가 settle settlement settlementprice"
)
MID = _names("mid midprice midpoint")
PRICE = _names(
    "price last lastprice tradeprice prices px prc kurs letzter zuletzt preis dernier cours prix último precio prezzo "
    "preço koers prijs pris cena цена 価格 nav"
)
WEAK_PRICE = _names("value obsvalue rate level wert valeur valor valore p c")
RETURN = _names("return returns ret logreturn logreturns logret rendite rendement")
BID = _names("bid bidprice bidpx bestbid bestbidprice bidclose closebid geld geldkurs")
ASK = _names("ask askprice askpx bestask bestaskprice askclose closeask offer brief briefkurs")
SEQ = ("seq",)
# Numbers that stand beside a price without being one.
OTHER = _names(
    "open high low volume vol size amount qty quantity openint openinterest change per spread tickvol turnover "
    "dividends stocksplits trades count side id tradeid index idx unnamed0 row no nr n i step exchange venue currency "
    "eröffnung erster hoch tief volumen umsatz stücke ouverture haut bas plushaut plusbas apertura máximo mínimo "
    "abertura massimo minimo otwarcie najwyższy najniższy wolumen o h l v"
)
NEVER_TICKERS = _names("date time unix zeit last kurs high ask vol size qty ret seq h l")

PRICE_LIKE = (*ADJUSTED, *CLOSE, *MID, *PRICE)
KNOWN = frozenset((*STAMP, *DATE, *CLOCK, *SYMBOL, *PRICE_LIKE, *WEAK_PRICE, *RETURN, *BID, *ASK, *SEQ, *OTHER))
