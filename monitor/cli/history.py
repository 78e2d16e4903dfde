"""Where the commands episodes, mark and scorecard get their history: from the daemon, or from tapes."""

import sys
from collections.abc import Sequence
from pathlib import Path

import msgspec

from monitor.cli.configured import or_usual
from monitor.cli.flags import TapeFlags
from monitor.config import Config, load_config
from monitor.core.errors import InputError
from monitor.core.terminal import start_logging
from monitor.store.coverage import Coverage, days
from monitor.store.episodes import EpisodeStore, stored
from monitor.ticks.times import EARLIEST, LATEST


def open_history(path: Path | None) -> EpisodeStore:
    """Opens the history of the daemon that `effmon run` would start here."""
    start_logging()
    store = stored(load_config(or_usual(path)))
    if not (file := store.database.path) or not file.exists():
        raise InputError(f"there is no history in {file}; run this where the daemon runs, and with its -c")
    return store


def record_tapes(paths: list[str], config: Config, flags: TapeFlags) -> tuple[EpisodeStore, int]:
    """Replays tapes into a history, which takes any marks from the daemon's. Gives it with its last tick's time."""
    from monitor.api.playback.run import Playback  # these are slow to import
    from monitor.cli.reading import open_tapes

    with open_tapes(paths, config, flags) as tapes:
        playback = Playback(tapes, config)
        playback.status.recorder.coverage = Coverage([playback.engine])
        for _ in playback.steps():
            playback.status.log_notices()
        playback.status.recorder.save()
    store = playback.status.episodes
    if not (seen := days(store, EARLIEST, LATEST)):
        raise InputError("a scorecard needs the times of ticks, and none was found; see --time-column")
    store.add([each for each in stored(config).find(marked=True) if store.get(each.episode)])
    return store, seen[-1].last


def print_rows(rows: Sequence[object]) -> None:
    sys.stdout.buffer.write(b"[%s]\n" % b",\n".join(map(msgspec.json.encode, rows)))
