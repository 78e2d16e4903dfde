"""The one table of the families of alerts. It imports nothing, so that help texts can be made from it."""

from typing import Literal, NamedTuple

FamilyName = Literal["direction", "dependence", "shift", "tradable", "feed"]


class Meaning(NamedTuple):
    title: str  # what it means when the family fires
    use: Literal["page", "lead", "information"]  # wake someone once it is confirmed; for the working day; neither
    # Its findings are faults in the data. Each is sure as it fires and has an episode of its own, and the ticks that it
    # covers are marked FAULTY.
    finds_faults: bool = False


# Alerts at one return come in this order.
FAMILIES: dict[FamilyName, Meaning] = {
    "direction": Meaning("The next move can be predicted", "information"),
    "dependence": Meaning("Returns are not IID", "information"),
    "shift": Meaning("It has left its normal", "page"),
    "tradable": Meaning("A simple rule would have made money after costs", "lead"),
    "feed": Meaning("The prices are not what a market makes", "page", finds_faults=True),
}
ALL_FAMILIES = tuple(FAMILIES)
