"""Stretches of time to simulate: whole years, or the hours around sampled moments."""

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.system.kernels.states import States


class Windows(Bundle):
    """A window's history depends on its number and anchor alone, so a longer one contains it."""

    number: Ints
    first_period: Ints
    """Of its year: this picks the weather year and the load factor."""
    start: Floats
    """A whole hour. One at or before 0 begins with the study period."""
    stop: Floats
    anchor: Floats
    """The moment from which history is drawn, forwards and backwards."""
    given: States
    """What is out at each anchor; no states at all, if that is to be drawn as well."""

    def take(self, chosen: Ints, start: Floats, stop: Floats) -> "Windows":
        """Some of the windows, over other spans."""
        number, first_period, anchor = self.number, self.first_period, self.anchor
        given = self.given.take(chosen)
        return Windows(number[chosen], first_period[chosen], start, stop, anchor[chosen], given)
