"""The entry point of both `mlrpca` and `python -m mlrpca_cli`."""

import sys


def main() -> None:
    """Guard the standard streams, then run the command line. An early Ctrl-C exits with 130."""
    try:
        from mlrpca_cli.runtime.streams import occupy

        occupy()  # before anything opens a file
        from mlrpca_cli.cli import main as command

        command.main()
    except KeyboardInterrupt:  # before the command could install its own handler
        sys.exit(130)


if __name__ == "__main__":
    main()
