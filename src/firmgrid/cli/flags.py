"""Arguments that mean the same in every command."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click


class Count(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A whole number, also when written as 1e6."""

    name = "n"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        with suppress(ValueError):
            if float(value).is_integer():
                return int(float(value))
        raise click.BadParameter(f"{value!r} is not a whole number", ctx, param)


network = click.argument("network")
flow = click.option(
    "--flow",
    type=click.Choice(["copperplate", "transport", "dc"], case_sensitive=False),
    help="The flow model. Default: dc if every branch has a reactance, else transport.",
)
load_scale = click.option(
    "--load-scale", type=float, default=1.0, metavar="X", help="Multiply every load by X."
)
seed = click.option("--seed", type=int, default=1, metavar="N", help="Random seed. Default: 1.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
out = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Save result.json and CSV tables in this folder.",
)
