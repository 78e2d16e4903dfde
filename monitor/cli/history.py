"""The commands that read the history of episodes: episodes, mark and scorecard."""

import logging
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec

from monitor.cli.tape_flags import TapeFlags
from monitor.config import Config, load_config
from monitor.core.errors import InputError
from monitor.core.terminal import show, start_logging, table
from monitor.report.scorecard import HEADINGS, Row, as_html, duration, scorecard, when
from monitor.store.coverage import Coverage, days
from monitor.store.episodes import EpisodeStore, stored
from monitor.store.episodes.filters import parse_filters
from monitor.ticks.symbols import normal_symbol
from monitor.ticks.times import EARLIEST, LATEST

log = logging.getLogger(__name__)

_MOST_ROWS = 100


def or_usual(path: Path | None) -> Path | None:
    return path or next(Path().glob("config.toml"), None)


def open_history(path: Path | None) -> EpisodeStore:
    """Opens the history of the daemon that `effmon run` would start here."""
    start_logging()
    store = stored(load_config(or_usual(path)))
    if not (file := store.database.path) or not file.exists():
        raise InputError(f"there is no history in {file}; run this where the daemon runs, and with its -c")
    return store


def list_episodes(path: Path | None, given: Mapping[str, str | None], limit: int | None, *, json: bool) -> None:
    limit = limit or (None if json else _MOST_ROWS)
    episodes = open_history(path).find(**parse_filters(given), limit=limit)
    if json:
        _print_json([each.row() for each in episodes])
        return
    rows = (
        [
            *(each.episode, each.symbol, f"{each.family}: {each.finding}", when(each.began), when(each.confirmed_time)),
            "open" if each.is_open else duration(each.seconds),
            ": ".join(filter(None, (each.mark, each.note))),
        ]
        for each in episodes
    )
    headings = ["episode", "symbol", "finding", "began (UTC)", "confirmed", ">length", "mark"]
    show(table(headings, rows) if episodes else "There are no such episodes.")
    if len(episodes) == limit:
        log.info("these are the newest %d; see --limit", limit)


def record_tapes(paths: list[str], config: Config, flags: TapeFlags) -> tuple[EpisodeStore, int]:
    """Replays tapes into a history, which takes any marks from the daemon's. Gives it with its last tick's time."""
    from monitor.api.playback.run import Playback  # these are slow to import
    from monitor.cli.reading import open_tapes

    with open_tapes(paths, config, flags) as tapes:
        playback = Playback(tapes, config)
        playback.status.recorder.coverage = Coverage()
        for _ in playback.steps():
            playback.status.log_notices()
        playback.status.recorder.save()
    store = playback.status.episodes
    if not (seen := days(store, EARLIEST, LATEST)):
        raise InputError("a scorecard needs the times of ticks, and none was found; see --time-column")
    store.add([each for each in stored(config).find(marked=True) if store.get(each.episode)])
    return store, seen[-1].last


def score(
    store: EpisodeStore,
    config: Config,
    period: Mapping[str, int],
    source: str | None,
    symbols: Sequence[str],
    *,
    json: bool,
    report: Path | None,
) -> None:
    names, prefix = set(map(normal_symbol, symbols)), f"{source}:" if source else ""
    since, until = period.get("since", EARLIEST), period.get("until", LATEST)
    card = scorecard(store, config, since, until, lambda name: name.startswith(prefix) and name in (names or {name}))
    if json:
        _print_json(card.rows)
    elif not card.rows:
        print("No such symbol ticked in that period.")
    else:
        title = card.period + f": the worst {_MOST_ROWS} of {len(card.rows):,} symbols" * (len(card.rows) > _MOST_ROWS)
        show(table(HEADINGS, map(Row.cells, card.rows[:_MOST_ROWS]), title))
    if report:
        report.write_text(as_html(card), "utf-8")
        log.info("wrote %s", report)


def _print_json(rows: Sequence[object]) -> None:
    sys.stdout.buffer.write(b"[%s]\n" % b",\n".join(map(msgspec.json.encode, rows)))
