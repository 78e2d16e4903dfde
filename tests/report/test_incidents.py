import msgspec

from monitor.core.events import Alert
from monitor.report.incidents import find_incidents
from monitor.ticks.times import SECOND, format_time
from tests.feeds import START


def alert(symbol, began, fired, family="shift", finding="momentum", **fields):
    began_time, time = (format_time((START + each) * SECOND) for each in (began, fired))
    episode = f"{symbol}{family}{fired}"
    plain = Alert(symbol, time, fired, family, "firing", (), "", episode, episode, began, began_time, finding)
    return msgspec.structs.replace(plain, **fields)


def found(alerts, symbols=10):
    return ["".join(alert.symbol for alert in each.alerts) for each in find_incidents(alerts, symbols)]


def test_onsets_that_share_a_moment_are_one_incident_the_newest_first():
    morning = [alert("A", 0, 100), alert("B", 20, 3000), alert("C", 150, 160)]
    noon = [alert("C", 9000, 9300), alert("B", 9100, 9200), alert("D", 8000, 9900), alert("D", 9110, 9950)]
    others = [alert("E", 500, 600), alert("F", 0, 100, "tradable"), alert("G", 0, 100, time=None)]
    assert found(others + noon + morning) == ["BCD", "ACB"]


def test_three_confirmed_episodes_are_enough_and_lead():
    confirmed = [alert(symbol, 0, 100, "feed", symbol, confirmed_index=100) for symbol in "ABC"]
    assert found(confirmed, 10_000) == ["ABC"]
    assert found([*(alert(symbol, 5000, 5100) for symbol in "DEF"), *confirmed]) == ["ABC", "DEF"]


def test_unconfirmed_episodes_need_one_finding_on_a_share_of_the_symbols():
    together = [alert(symbol, 0, 100) for symbol in "ABC"]
    assert found(together[:2]) == found(together, 1000) == found([*together[:2], alert("C", 0, 9, finding="x")]) == []
