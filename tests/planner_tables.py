"""Small synthetic tables, typed as planners type them."""

import pytest

import firmgrid as fg

BUSES = "name,load_mw\nPlant,0\nTown,90\n"
UNITS = "name,bus,capacity_mw,forced_outage_rate\nG1,Town,50,0.02\nG2,Town,50,0.02\n"


class Tables:
    """A folder. Each keyword is a file; None leaves out the default buses or generators."""

    def __init__(self, folder):
        self.folder = folder

    def load(self, mapping=None, **tables):
        for path in self.folder.glob("*.*"):
            path.unlink()
        for name, text in ({"buses": BUSES, "generators": UNITS} | tables).items():
            if text is not None:
                (self.folder / f"{name}.csv").write_text(text, "utf-8")
        if mapping:
            (self.folder / "mapping.toml").write_text(mapping, "utf-8")
        return fg.load(self.folder)

    def refusal(self, mapping=None, **tables):
        with pytest.raises(fg.InputError) as caught:
            self.load(mapping, **tables)
        return str(caught.value)


def said(network_or_result):
    return " ".join(network_or_result.notes)


def hourly(network, name):
    """A bus's load, a unit's output or a branch's rating in each hour, in MW."""
    part = network.find(name)
    size = next(
        getattr(part, x) for x in ("load_mw", "capacity_mw", "rating_mw") if hasattr(part, x)
    )
    return size * network.series[part.profile or "load"]
