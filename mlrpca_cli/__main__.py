"""The entry point of both `mlrpca` and `python -m mlrpca_cli`."""

import sys


def main() -> None:
    try:
        from mlrpca_cli.runtime.streams import occupy

        occupy()  # before anything opens a file
        from mlrpca_cli.cli import main as command

        command.main()
    except KeyboardInterrupt:  # before the command could set up its own answer
        sys.exit(130)


if __name__ == "__main__":
    main()
