"""Turn declared options into click's flags, with help in groups."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from mlrpca_cli.config.settings import OUTPUT
from mlrpca_cli.rpca.settings import RESOURCES
from mlrpca_cli.usage.errors import UsageError
from mlrpca_cli.usage.options import (
    SIZE,
    SWITCH,
    Checked,
    Option,
    declared,
    flag,
    integer,
    option,
    text,
)

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


@dataclass(frozen=True)
class CommandOptions(Checked):
    """Options that change how a command behaves, but not its result."""

    overwrite: bool = option(False, SWITCH, "Replace an earlier result.", OUTPUT)
    json: bool = option(False, SWITCH, "Print the JSON on stdout.", OUTPUT)
    quiet: bool = option(False, SWITCH, "Print only warnings and errors.", OUTPUT, short="-q")


@dataclass(frozen=True)
class ClusterOptions(Checked):
    """Where the work is done."""

    jobs: int | None = option(
        None,
        integer(1, 1024),
        "Clips to work on at once, sharing --threads and --memory-limit.",
        RESOURCES,
        automatic="one for each core, as memory allows",
        short="-j",
    )
    scheduler: str | None = option(
        None,
        text("ADDRESS", "an address such as tcp://host:8786"),
        "Run on this Dask cluster, whose workers must see the same paths.",
        RESOURCES,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.jobs and self.scheduler:
            raise UsageError(
                "--jobs does not apply with --scheduler, whose workers set it; drop one"
            )


class Flag(click.Option):
    """A click option with the name of the help group that it is listed under."""

    def __init__(self, *names: Any, group: str, **more: Any) -> None:
        super().__init__(*names, **more)
        self.group = group


class Grouped(click.Command):
    """A command whose help lists its options under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write a help section for each group, with ungrouped options under "Other"."""
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups.setdefault(getattr(parameter, "group", "Other"), []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def example(*lines: str) -> str:
    """Format command lines as a help epilog that click does not rewrap."""
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def command_option(*names: str, group: str, **more: Any) -> Callable[[F], F]:
    """Declare a click option that belongs to one command rather than to a dataclass of options."""
    return click.option(*names, cls=Flag, group=group, **more)


def output_flag(help: str, metavar: str = "DIR", required: bool = False) -> Callable[[F], F]:
    """Declare a command's `-o`/`--output` path option."""
    more = {"metavar": metavar, "required": required, "help": help}
    return command_option("-o", "--output", group=OUTPUT, type=local_path(), **more)


def flags(
    options: type, only: Collection[str] | None = None, automatic: Mapping[str, str] = {}
) -> Callable[[F], F]:
    """Return a decorator that adds a dataclass's options as flags, or `only` those named.

    Values stay text: the dataclass checks them. `automatic` overrides the help's text for defaults
    that this command chooses itself.
    """

    def decorate(function: F) -> F:
        for name, default, declaration in reversed(list(declared(options))):
            if only is None or name in only:
                shown = automatic.get(name, declaration.automatic)
                function = _flag(name, default, replace(declaration, automatic=shown))(function)
        return function

    return decorate


def default_text(default: Any, declaration: Option) -> str:
    """Format an option's default for the help; "" if there is nothing to show."""
    if default is None or default is False:
        return declaration.automatic
    if isinstance(default, tuple):
        return ("x" if declaration.kind is SIZE else ",").join(map(str, default))
    if default is True:
        return "on"
    return f"{default:g}" if isinstance(default, float) else str(default)


def _flag(name: str, default: Any, declaration: Option) -> Callable[[F], F]:
    kind, shown = declaration.kind, default_text(default, declaration)
    more: dict[str, Any] = {"help": declaration.help + (f"  [default: {shown}]" if shown else "")}
    spelling = flag(name)
    if kind is SWITCH:
        # The negative form lets a flag undo what a config file turns on.
        spelling += f"/--no-{spelling[2:]}"
        more["is_flag"] = True
    else:
        more["metavar"], more["multiple"] = kind.metavar, kind.repeats
        if kind.metavar == "PATH":
            more["type"] = click.Path(readable=False)
        elif kind.choices:
            more["shell_complete"] = lambda _, __, typed: [
                choice for choice in kind.choices if choice.startswith(typed)
            ]
    return command_option(
        *filter(None, (declaration.short, spelling, name)), group=declaration.group, **more
    )


def given(values: dict[str, Any]) -> dict[str, Any]:
    """Keep only the values that were given on the command line."""
    source = click.get_current_context().get_parameter_source
    return {name: v for name, v in values.items() if source(name) is ParameterSource.COMMANDLINE}


def build(options: Callable[..., T], values: dict[str, Any]) -> T:
    """A dataclass of options, from the values that belong to it."""
    return options(**{name: values[name] for name, _, _ in declared(options) if name in values})


def local_path() -> click.Path:
    """Return a click path type that leaves readability checks, and their messages, to the job."""
    return click.Path(path_type=Path, readable=False)
