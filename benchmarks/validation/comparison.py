"""Tables of printed values beside ours."""

import math

import firmgrid as fg
from firmgrid.results.wording import label


def exact(network, extensions=(), **options):
    """The generation-only indices of a network or of a built-in name."""
    network = fg.load(network, extensions=extensions) if isinstance(network, str) else network
    return fg.assess(network, method="convolution", quality=False, **options).indices


def difference(printed, ours):
    """`printed` is text, so that its last digit shows how it was rounded."""
    text, _, error = printed.partition(" ± ")
    value, last_digit = float(text), 10.0 ** -len(text.partition(".")[2])
    gap, stderr = ours.value - value, math.hypot(float(error or 0), ours.stderr)
    if abs(gap) <= 0.5001 * last_digit and not error:
        return "none"
    size = f"{100 * gap / abs(value):+.1f} %" if value else f"{gap:+.2g}"
    size = "under 0.1 %" if abs(gap) < 1e-3 * abs(value) else size
    return f"{size}, {abs(gap) / stderr:.1f} s.e." if error else size


def row(case, index, printed, ours, reason=""):
    name = f"{label(index)}, {ours.unit}" if ours.unit else label(index)
    return case, name, printed, ours.text(), difference(printed, ours), reason


def rows(case, indices, reason="", **printed):
    """A row for each printed index. The case and the reason stand in the first."""
    return [
        row(case * (not number), index, text, indices[index], reason * (not number))
        for number, (index, text) in enumerate(printed.items())
    ]


def table(lines, header=("Case", "Index", "Printed", "firmgrid", "Difference", "Reason")):
    used = [n for n in range(len(header)) if any(line[n] for line in lines)]
    every = (header, ["---"] * len(header), *lines)
    return "\n".join(f"| {' | '.join(str(line[n]) for n in used)} |" for line in every)
