"""Remake the measured figures in docs/performance.md: `python benchmarks/run.py [NAME ...]`.

Each `<!-- NAME -->` there opens a section that holds what benchmarks/NAME.py prints.
"""

import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"

if __name__ == "__main__":
    sections = re.findall(r"<!-- (\w+) -->\n", PAGE.read_text("utf-8"))
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"no such benchmark: {', '.join(unknown)}; there are {', '.join(sections)}")
    for name in sys.argv[1:] or sections:
        command = [sys.executable, HERE / f"{name}.py"]
        printed = subprocess.run(
            command, stdout=subprocess.PIPE, encoding="utf-8", check=True
        ).stdout
        print(printed, flush=True)
        before, opening, rest = PAGE.read_text("utf-8").partition(f"<!-- {name} -->\n")
        after = rest[rest.index(f"<!-- end of {name} -->") :]
        PAGE.write_text(f"{before}{opening}{printed.strip()}\n{after}", "utf-8")
