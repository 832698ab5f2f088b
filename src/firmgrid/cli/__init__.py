"""The command line: arguments and printing, no arithmetic."""

import click

from firmgrid.cli.assess import assess
from firmgrid.cli.contingencies import contingencies
from firmgrid.cli.importing import import_
from firmgrid.cli.inspect import check, networks, state
from firmgrid.cli.new import new
from firmgrid.cli.planning import bottlenecks, expand
from firmgrid.cli.report import report
from firmgrid.cli.resources import availability, credit
from firmgrid.cli.terminal import FriendlyGroup


@click.group(cls=FriendlyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="firmgrid", prog_name="firmgrid")
def main() -> None:
    """How often a power grid fails to serve its load, where and why.

    NETWORK is a folder of CSV tables, a built-in name, or any file that `import` reads.
    Try: firmgrid assess rts79
    """


for command in (
    assess,
    availability,
    credit,
    expand,
    bottlenecks,
    contingencies,
    report,
    state,
    check,
    networks,
    new,
    import_,
):
    main.add_command(command)
