"""Write commands.md from the commands' own help, so that the two cannot drift apart."""

from pathlib import Path

import click

from mlrpca_cli.cli.main import cli

INTRODUCTION = """\
# Command reference

This page is each command's `--help`; `make reference` rewrites it.

| exit status | meaning |
|---|---|
| 0 | Done. Reaching `--max-iter` or `--time-limit` is a warning, with `converged: false`. |
| 1 | The job failed. For `batch`, any clip failed; for `check`, something regressed. |
| 2 | Wrong usage. |
| 128 + N | Stopped by signal N: 130 for Ctrl-C, 143 for SIGTERM. The first only [ends a
pipe](long.md#a-pipe). |

Results go to stdout. Progress and messages go to stderr, with bars on a terminal only. Put `--`
before an input whose name starts with a dash. `python -m mlrpca_cli` is the same as `mlrpca`.
`MLRPCA_DEBUG=1` shows tracebacks and the decoders' own messages.

## Shell completion

| shell | add to its start-up file |
|---|---|
| bash | `eval "$(_MLRPCA_COMPLETE=bash_source mlrpca)"` |
| zsh | `eval "$(_MLRPCA_COMPLETE=zsh_source mlrpca)"` |
| fish | `_MLRPCA_COMPLETE=fish_source mlrpca \\| source` |
"""


def page() -> str:
    sections = [INTRODUCTION]
    parent = click.Context(cli, info_name="mlrpca", terminal_width=100, **cli.context_settings)
    for name, command in cli.commands.items():
        context = click.Context(command, parent, name)
        sections.append(f"## {name}\n\n```text\n{command.get_help(context)}\n```\n")
    return "\n".join(sections)


if __name__ == "__main__":
    Path(__file__).with_name("commands.md").write_text(page(), encoding="utf-8")
