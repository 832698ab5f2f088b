"""Remake the README's picture: python benchmarks/picture.py"""

import io
from pathlib import Path

from PIL import Image

import firmgrid as fg

PICTURE = Path(__file__).parents[1] / "docs" / "rts79.png"
GAP = 40


def as_image(figure):
    png = io.BytesIO()
    figure.savefig(png, dpi=120)
    return Image.open(png)


def main():
    result = fg.assess(fg.load("rts79"), method="sequential", years=5000)
    network, *others = (
        as_image(fg.plot(result, x)) for x in ("network", "month_and_hour", "losses")
    )
    height = max(network.height, sum(one.height for one in others) + GAP)
    sheet = Image.new("RGB", (2 * network.width + GAP, height), "white")
    sheet.paste(network, (0, (height - network.height) // 2))
    sheet.paste(others[0], (network.width + GAP, 0))
    sheet.paste(others[1], (network.width + GAP, others[0].height + GAP))
    sheet.save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
