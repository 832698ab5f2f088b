"""Remake docs/validation.md: python benchmarks/validation [--pras rts.pras]"""

import argparse
from pathlib import Path

import papers
import systems
import worth

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
INTRODUCTION = """\
# Validation

Published results beside firmgrid's, with the reason for each difference. One command remakes this
page, in about a minute:

```sh
python benchmarks/validation{option}
```

No input was adjusted to land on a printed number. A figure of ours with no ± is exact; ± is one
standard error, with seed 1; a range is proven to hold the true value. *Difference* is ours less
the printed value: "none" means equal to the printed digits, and "s.e." counts the standard errors
of both sides, where the source has one. LOLE, EENS and LOLF are per study period, which is
8736 h for the test systems. The origin of each input is in
[networks/SOURCES.md](../networks/SOURCES.md).
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pras", type=Path, help="PRAS's sample system, which is not shipped here")
    pras = parser.parse_args().pras
    parts = [
        INTRODUCTION.format(option=" --pras rts.pras" if pras else ""),
        *papers.alshammari(),
        *worth.dalabeeh(),
        *papers.kadhem(),
        *papers.alsaedi(),
        *papers.aldhubaib(),
        *systems.generation(),
        *systems.composite(),
        *systems.rts_gmlc(pras),
        systems.NOT_FOUND_AND_SOURCES,
    ]
    PAGE.write_text("\n\n".join(part.strip() for part in parts) + "\n", encoding="utf-8")
    print(f"Wrote {PAGE}")


if __name__ == "__main__":
    main()
