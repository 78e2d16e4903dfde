"""The command line's entry point. It imports no library until it can handle Ctrl-C."""

import gc
import io
import os
import signal
import sys

from monitor.core.errors import ConfigError, EffmonError, InputError

_INTERRUPTED = 128 + signal.SIGINT


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    if sys.argv[1:2] == ["run"]:  # a reload may be asked for at once, and waits until the daemon can hear of it
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        _run_command()
    except BrokenPipeError:
        pass  # the reader, such as head, has had enough
    except BaseException as error:
        if _follows_interrupt(error):
            sys.exit(_INTERRUPTED)
        if not isinstance(error, EffmonError | OSError):
            raise
        from monitor.core.terminal import printable

        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ConfigError | InputError) else 1)
    sys.exit(0)


def _follows_interrupt(error: BaseException | None) -> bool:
    """Say whether Ctrl-C led to this error. A library that it stops in mid-import may raise another in its place."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _follows_interrupt(error.__context__))


def _run_command() -> None:
    from monitor.core.allocator import share_freed_memory

    gc.set_threshold(50_000)  # the default has the collector look through the libraries many times as they load
    share_freed_memory()
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin, on cores that have other work
    _prepare_output()
    from monitor.cli.parser import parse

    try:
        parse(sys.argv[1:])()
    finally:
        gc.freeze()  # or Python would look through all the libraries' objects as it exits
        _flush_output()


def _prepare_output() -> None:
    if not isinstance(out := sys.stdout, io.TextIOWrapper):
        return
    if out is sys.__stdout__ and isinstance(out.buffer, io.RawIOBase):
        # Under PYTHONUNBUFFERED, a write that a full disk cuts short would raise nothing.
        out = sys.stdout = io.TextIOWrapper(io.BufferedWriter(out.buffer), out.encoding, line_buffering=True)
    out.reconfigure(errors="backslashreplace")  # a terminal that lacks a symbol's letters


def _flush_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:  # which Python would meet again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
