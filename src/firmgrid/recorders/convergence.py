"""How LOLE and EENS settled as the samples came in."""

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.kernels.tallying import LNS, LOLP
from firmgrid.recorders.recorder import Recorder
from firmgrid.results.findings import Findings
from firmgrid.stats.accumulator import Accumulator


class Convergence(Recorder):
    """Whole years have a log, from which `years` makes a finer table."""

    spans = ("state", "day")

    def record(self, batch: Batch, into: Accumulator) -> None:
        """It looks only at the running total."""

    def compact(self, total: Accumulator) -> None:
        trail = total.logs.setdefault("convergence", [])
        if not trail or total.samples >= 1.1 * trail[-1][-1, 0]:
            trail.append(self._row(total))

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        import pandas as pd

        trail = np.unique(np.vstack([*total.logs["convergence"], self._row(total)]), axis=0)
        table = pd.DataFrame(
            trail, columns=["samples", "lole", "lole_stderr", "eens", "eens_stderr"]
        )
        findings.details["convergence"] = table.astype({"samples": int})

    def _row(self, total: Accumulator) -> Floats:
        found = (self.estimator.loss(total.tallies["losses"], index) for index in (LOLP, LNS))
        figures = (x * self.hours for one in found for x in (one.value, one.stderr))
        return np.array([[total.samples, *figures]])
