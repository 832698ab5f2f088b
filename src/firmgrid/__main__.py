"""The `firmgrid` command, and `python -m firmgrid`."""

import sys


def run() -> None:
    """Even the imports are inside, so that Ctrl-C never shows a traceback."""
    try:
        import signal

        from firmgrid import ctrl_c

        sys.unraisablehook = ctrl_c.recover
        try:
            with ctrl_c.handled():
                from firmgrid.cli import main

                main()
        finally:  # while Python shuts down, the signal simply ends the process
            signal.signal(signal.SIGINT, signal.SIG_DFL)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    run()
