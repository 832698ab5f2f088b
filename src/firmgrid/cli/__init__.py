"""The command line: arguments and printing, no arithmetic."""

import click

from firmgrid.cli.assess import assess
from firmgrid.cli.inspect import check, networks, state
from firmgrid.cli.resources import availability, credit
from firmgrid.cli.terminal import FriendlyGroup


@click.group(cls=FriendlyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="firmgrid", prog_name="firmgrid")
def main() -> None:
    """How often a power grid fails to serve its load, where and why.

    NETWORK is a folder of CSV tables or a built-in name. Try: firmgrid assess rts79
    """


for command in (assess, availability, credit, state, check, networks):
    main.add_command(command)
