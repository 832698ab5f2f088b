"""`python -m firmgrid`."""

from firmgrid.cli import main

main()
