"""The inputs of the recordings. They use only the standard library, whose `random()` never changes."""

import json
import math
import random
from datetime import UTC, datetime
from statistics import NormalDist

START, DAY = 1_700_000_000, 86_400
WINDOW = {"size": 200, "hop": 20, "tests": ["qs(m=3,d=3)", "gr(p=0.3)", "si", "runs"]}
ALERTING = {"windows": [WINDOW], "alerts": {"false_alarm_every": 2000, "families": ["direction", "dependence"]}}


def returns(n, seed=0, momentum=range(0)):
    noise, made = random.Random(seed), [0.0]
    for i in range(n):
        made.append(0.6 * made[-1] * (i in momentum) + NormalDist(0, 0.001).inv_cdf(noise.random()))
    return made[1:]


def prices(n, seed=0, momentum=range(0), digits=4):
    level = 0.0
    return [round(100 * math.exp(level := level + step), digits) for step in returns(n, seed, momentum)]


def episode(seed=0):
    """Prices on which both released families fire, and then resolve."""
    return prices(1800, seed, momentum=range(200, 600))


def table(header, rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [header.split(","), *rows])


def write_tapes(folder):
    noise, cents = list(enumerate(prices(301))), list(enumerate(prices(301, digits=1)))
    weekdays = [day for day in range(19_000, 19_500) if (day + 3) % 7 < 5 and day % 37]
    swapped = [noise[i ^ 1 if i % 50 < 2 and i < 300 else i] for i in range(301)]
    envelopes = [{"kind": "quote" if i % 9 else "ping", "d": {"s": "J", "t": i, "b": p, "a": p + 1}} for i, p in noise]
    tapes = {
        "noise.csv": table("time,price", [(START + i, p) for i, p in noise]),
        "episode.csv": table("time,price", enumerate(episode(), START)),
        "grid.csv": table("time,price", [(START + i + 600 * (i > 120), p) for i, p in cents]),
        "swapped.csv": table("time,price", [(START + i, p) for i, p in swapped]),
        "days.csv": table(
            "date,close",
            [(datetime.fromtimestamp(DAY * day, UTC).date(), p) for day, (_, p) in zip(weekdays, noise, strict=False)],
        ),
        "long.csv": table("time,symbol,price", [(START + i, "AB"[i % 2], p) for i, p in noise]),
        "unnamed.csv": table("w,x,y,z,v", [(START + i, "AB"[i % 2], p, p + 1, 7) for i, p in noise[:20]]),
        "values.csv": table("value", [[step] for step in returns(300)]),
        "counted.csv": table("time,price", [(45_000 + i, p) for i, p in noise[:20]]),
        "slashes.csv": table("date,close", [(f"0{i + 1}/02/2024", p) for i, p in noise[:5]]),
        "marks.csv": table("time,price", [(START + i, f"1,00{i}") for i in range(5)], ";"),
        "spoilt.csv": table("time,price", [(START + i, {5: "x", 9: -1}.get(i, p)) for i, p in noise[:40]]),
        "cyrillic.csv": table("time,symbol,price", [(START + i, "ГАЗП", p) for i, p in noise[:5]]),
        "returns.jsonl": "".join(json.dumps({"r": step}) + "\n" for step in returns(300)),
        "quotes.jsonl": "".join(json.dumps(envelope) + "\n" for envelope in envelopes),
    }
    for name, text in tapes.items():
        (folder / name).write_text(text, "cp1251")
