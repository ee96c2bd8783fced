"""The command line: its commands, and how it ends."""

import gc
import io
import os
import sys
import threading
import warnings
from collections import Counter
from typing import Annotated

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from jaxvbgf.cli import simulate_command
from jaxvbgf.cli.commands import COMMANDS
from jaxvbgf.cli.streams import guarded_streams, output, tell
from jaxvbgf.errors import DataWarning, InputError
from jaxvbgf.version import __version__


class _PlainHelp:
    """Typer would show the type of its own --help switch, as <bool>."""

    def get_help_option(self, context: typer.Context) -> object:
        option = super().get_help_option(context)  # type: ignore[misc]
        if option is not None:
            option.metavar = " "
        return option


class _Command(_PlainHelp, TyperCommand):  # type: ignore[misc]
    def parse_args(self, context: typer.Context, arguments: list[str]) -> list[str]:  # type: ignore[override]
        """An option that takes one value keeps the last that it is given. Say so, where Typer would not."""
        rest = super().parse_args(context, list(arguments))
        values, _, given = self.make_parser(context).parse_args(list(arguments))
        for option, times in Counter(given).items():
            if times == 1 or not isinstance(option, TyperOption) or option.multiple:
                continue
            last = values[str(option.name)]
            if option.secondary_opts:
                last = (option.opts if last else option.secondary_opts)[0]
            elif option.is_flag:
                continue
            flags = " or ".join([*option.opts, *option.secondary_opts])
            tell("Warning", f"{flags} was given {times} times, but takes one value: used the last, {last!r}.")
        return rest


class _Program(_PlainHelp, TyperGroup):  # type: ignore[misc]
    pass


def models() -> None:
    """List the growth functions and their parameters."""
    from jaxvbgf.models.catalogue import catalogue
    from jaxvbgf.report.console import print_models

    print_models(output(), catalogue().values())


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxvbgf {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", metavar=" ", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fit, search and bootstrap fish growth curves."""


def program(only: str = "") -> typer.Typer:
    """With all its commands; or `only` with the one of that name, which spares a run from setting up the others."""
    app = typer.Typer(cls=_Program, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_program)
    named = [command for command in COMMANDS if command.name == only]
    for command in named or COMMANDS:
        app.command(command.name, cls=_Command, help=command.help, no_args_is_help=True)(command.for_typer())
    app.command("simulate", cls=_Command, help=simulate_command.HELP, no_args_is_help=True)(simulate_command.command)
    app.command(cls=_Command)(models)
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` is the whole program, which is set up only if it is asked for."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return program()


def _status_of(arguments: list[str] | None) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = lambda message, *_, **__: tell("Warning", str(message))
        try:
            words = sys.argv[1:] if arguments is None else arguments
            app = program(only=words[0] if words else "")
            app(arguments, prog_name="jaxvbgf")
        except SystemExit as stop:
            if stop.code == 130:
                tell("Stopped", "interrupted.")
            return 1 if stop.code == 130 else int(stop.code or 0)
        except InputError as error:
            tell("Error", str(error))
            return 2
        except MemoryError:
            tell("Error", "The machine ran out of memory. Ask for fewer replicates, starts or data sets.")
        except Exception as error:
            if os.environ.get("JAXVBGF_DEBUG"):
                raise
            hint = "" if isinstance(error, OSError) else " Set JAXVBGF_DEBUG=1 to see where it happened."
            tell("Error", f"{type(error).__name__}: {str(error).rstrip('.')}.{hint}")
    return 1


def run(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 done, 2 bad input, 1 anything else."""
    with guarded_streams() as stdout:
        status = _status_of(arguments)
        stdout.flush()
        if stdout.lost_output:
            tell("Error", f"Standard output could not be written ({stdout.failure}). Any --out folder is unaffected.")
            return status or 1
        return status


def _spare_imports_from_collection() -> None:
    """Importing JAX and pandas makes many objects that are never garbage, so let the collector pass over them.

    It must still run as often as ever: it counts objects, not bytes, and one small cycle can hold large arrays.
    """
    modules = len(sys.modules)

    def after_collection(phase: str, _: dict[str, int]) -> None:
        nonlocal modules
        if phase == "stop" and len(sys.modules) > modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(after_collection)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="replace")
    # This shortens compiling at no cost in speed. It holds for the whole process, so only the command may set it.
    os.environ.setdefault("XLA_FLAGS", "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling")
    _spare_imports_from_collection()
    status = run()
    if status and any(thread.name.startswith("jaxvbgf_") for thread in threading.enumerate()):
        # After Ctrl-C a chain may be deep in one call of its kernel, and an ordinary exit would wait for it.
        sys.stderr.flush()
        os._exit(status)
    gc.freeze()  # there is nothing to gain by collecting JAX's many objects on the way out
    sys.exit(status)
