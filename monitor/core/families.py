"""Reads the one table of the families of alerts.

A family is declared beside its detectors, as `FAMILY = FamilySpec(...)` in a module or package of monitor/detectors/.
The declarations are read from the source, since importing the detectors would make `effmon --help` wait for numpy.
"""

import ast
import re
from pathlib import Path
from typing import Literal, NamedTuple, get_args

# Wake someone once it is confirmed; for the working day; neither. The most urgent comes first.
Use = Literal["page", "lead", "info"]
USES: tuple[Use, ...] = get_args(Use)
FamilyName = str

_DECLARATION = re.compile(r"^FAMILY = (FamilySpec\(.*?\))$", re.M | re.S)


class FamilySpec(NamedTuple):
    """A family's row of the table. Every argument of a declaration must be a literal."""

    name: str
    title: str  # what it means when the family fires
    use: Use
    # Its findings are faults in the data. Each is sure as it fires, and has an episode of its own.
    finds_faults: bool = False
    order: int = 100  # among alerts at one return
    all_clear: str = ""  # for a report to say when it has judged a symbol, and confirmed nothing

    @property
    def notifies(self) -> bool:
        """Tells whether a person hears of its confirmed episodes."""
        return self.use in ("page", "lead")


def declared_families(folder: Path) -> dict[str, FamilySpec]:
    """Reads the declarations in a folder's modules and packages, without importing any."""
    found = []
    for path in [*folder.glob("*.py"), *folder.glob("*/__init__.py")]:
        for text in _DECLARATION.findall(path.read_text("utf-8")):
            call = ast.parse(text, str(path), "eval").body
            assert isinstance(call, ast.Call)
            keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
            found.append(FamilySpec(*map(ast.literal_eval, call.args), **keywords))
    return {each.name: each for each in sorted(found, key=lambda each: (each.order, each.name))}


FAMILIES = declared_families(Path(__file__).parents[1] / "detectors")
ALL_FAMILIES = tuple(FAMILIES)
