"""Write commands.md from the commands' own help, so that the two cannot drift apart."""

import textwrap
from pathlib import Path

import click

from mlrpca_cli.cli.main import cli

WIDTH = 100
MAIN = "separate"
"""The command under which the shared options are listed."""

INTRODUCTION = """\
# Commands

`make reference` writes this page from each command's `--help`.

| exit status | meaning |
|---|---|
| 0 | Done. Reaching `--max-iter` or `--time-limit` is only a warning. |
| 1 | The job or a clip of the batch failed, or `check` found a regression. |
| 2 | Wrong usage. |
| 128 + N | Stopped by signal N. |

Results go to stdout and messages to stderr. Closed streams change nothing, but a full disk under
stdout gives status 1. Put `--` before an input that starts with a dash. `MLRPCA_DEBUG=1` shows
tracebacks and the decoders' messages. `python -m mlrpca_cli` is the same as `mlrpca`.

For completion in bash, use `eval "$(_MLRPCA_COMPLETE=bash_source mlrpca)"`; `zsh_source` and
`fish_source` serve those shells. Every switch, such as `--gray`, has a negative form, `--no-gray`.
"""

Options = dict[tuple[str, str], click.Option]


def options_of(command: click.Command) -> Options:
    """The command's options, by their spelling and their help."""
    context = click.Context(command)
    found = (p for p in command.params if isinstance(p, click.Option) and not p.hidden)
    return {option.get_help_record(context): option for option in found}


def listing(options: Options) -> str:
    groups: dict[str, list[tuple[str, str]]] = {}
    for (spelling, text), option in options.items():
        groups.setdefault(option.group, []).append((spelling.partition(" / --no-")[0], text))
    formatter = click.HelpFormatter(width=WIDTH)
    for heading, records in groups.items():
        with formatter.section(heading):
            formatter.write_dl(records, col_max=24)
    return f"```text\n{formatter.getvalue()}```"


def borrowing(own: Options, main: Options) -> str:
    """A sentence that says which of the main command's options these include."""

    def names(options: Options) -> dict[str, None]:
        return dict.fromkeys(f"`{max(option.opts, key=len)}`" for option in options.values())

    shared = names({record: option for record, option in own.items() if record in main})
    lacking = [name for name in names(main) if name not in names(own)]
    if len(lacking) < len(shared):
        exceptions = f" except {', '.join(lacking)}" if lacking else ""
        return f"Besides the options below, it takes those of `{MAIN}`{exceptions}."
    return f"It also takes {', '.join(shared)}." if shared else ""


def section(command: click.Command) -> str:
    own, main = options_of(command), options_of(cli.commands[MAIN])
    usage = " ".join(command.collect_usage_pieces(click.Context(command)))
    prose = f"`mlrpca {command.name} {usage}`: {command.help}"
    if command.name != MAIN:
        prose += " " + borrowing(own, main)
        own = {record: option for record, option in own.items() if record not in main}
    prose = textwrap.fill(" ".join(prose.split()), WIDTH, break_on_hyphens=False)
    examples = textwrap.dedent(command.epilog.partition("Example:\n")[2])
    return f"## {command.name}\n\n{prose}\n\n```sh\n{examples}\n```\n\n{listing(own)}\n"


def page() -> str:
    commands = sorted(cli.commands.values(), key=lambda command: command.name != MAIN)
    return "\n".join([INTRODUCTION, *map(section, commands)])


if __name__ == "__main__":
    Path(__file__).with_name("commands.md").write_text(page(), encoding="utf-8")
