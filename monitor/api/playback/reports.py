"""Where a report may be written, and what it says of its tapes."""

from pathlib import Path

from monitor.config import Config
from monitor.core.errors import ConfigError
from monitor.tapes.options import TapeOptions
from monitor.ticks.times import EARLIEST, LATEST, brief_time, format_time


def title_of(paths: list[str]) -> str:
    title = ", ".join(Path(path).name for path in paths[:3]) + ", ..." * (len(paths) > 3)
    return title.encode(errors="replace").decode()


def choices_of(options: TapeOptions, config: Config) -> list[str]:
    """Says, for a report, which part of the tapes was asked for."""
    zone = config.series.market().zone_name or "UTC"
    bounds = (("from", options.start, EARLIEST), ("up to", options.end, LATEST))
    chosen = [f"{word} {brief_time(format_time(time), zone)} {zone}" for word, time, end in bounds if time != end]
    chosen += [f"of {', '.join(options.symbols)}"] * bool(options.symbols)
    columns = (options.price_column, options.bid_column, options.ask_column)
    chosen += [f"in the column {column}" for column in columns if column]
    return [f"Only the prices {', '.join(chosen)} were read"] * bool(chosen)


def check_report_path(name: str, report: Path, paths: list[str]) -> None:
    if report.is_dir() or not report.parent.is_dir():
        raise ConfigError(f"{name}: cannot write {report}, since it is a folder or its folder does not exist")
    # A folder's files are tapes too, but for an earlier report.
    places = [report] if report.suffix == ".html" else [report, *report.resolve().parents]
    if report.exists() and any(Path(path).exists() and place.samefile(path) for path in paths for place in places):
        raise ConfigError(f"{name} would overwrite the tape {report}")
