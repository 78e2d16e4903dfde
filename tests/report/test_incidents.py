from harness.feeds import START
from monitor.report.incidents import find_incidents
from monitor.store.episodes import Episode
from monitor.ticks.times import SECOND


def episode(symbol, began, fired, family="shift", finding="momentum", **fields):
    times = {"began": (START + began) * SECOND, "start": (START + fired) * SECOND}
    return Episode(symbol=symbol, family=family, finding=finding, episode=f"{symbol}{family}{fired}", **times | fields)


def found(episodes, symbols=10):
    return ["".join(one.symbol for one in each.episodes) for each in find_incidents(episodes, symbols)]


def test_onsets_that_share_a_moment_are_one_incident_the_newest_first():
    morning = [episode("A", 0, 100), episode("B", 20, 3000), episode("C", 150, 160)]
    noon = [episode("C", 9000, 9300), episode("B", 9100, 9200), episode("D", 8000, 9900), episode("D", 9110, 9950)]
    others = [episode("E", 500, 600), episode("F", 0, 100, "tradable"), episode("G", 0, 100, start=None)]
    assert found(others + noon + morning) == ["BCD", "ACB"]


def test_three_confirmed_episodes_are_enough_and_lead():
    confirmed = [episode(symbol, 0, 100, "feed", symbol, confirmed_index=100) for symbol in "ABC"]
    assert found(confirmed, 10_000) == ["ABC"]
    assert found([*(episode(symbol, 5000, 5100) for symbol in "DEF"), *confirmed]) == ["ABC", "DEF"]


def test_unconfirmed_episodes_need_one_finding_on_a_share_of_the_symbols():
    together = [episode(symbol, 0, 100) for symbol in "ABC"]
    assert found(together[:2]) == found(together, 1000) == found([*together[:2], episode("C", 0, 9, finding="x")]) == []
