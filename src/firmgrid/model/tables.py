"""The tables of a network: each is an attribute of `Network` and a CSV file of the same name."""

from dataclasses import dataclass

from firmgrid.model.columns import Record
from firmgrid.model.components import Branch, Bus, Generator, LoadLevel


@dataclass(frozen=True)
class Table:
    """A table's name, its row type, and what one row is called."""

    name: str
    record: type[Record]
    noun: str
    required: bool = False


TABLES = (
    Table("buses", Bus, "bus", required=True),
    Table("generators", Generator, "generator", required=True),
    Table("branches", Branch, "branch"),
    Table("load_levels", LoadLevel, "load level"),
)
