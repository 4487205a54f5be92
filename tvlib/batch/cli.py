"""The `tvlib` command. It exits with 1 if a run goes wrong, and with 2 on bad input."""

import argparse
import logging
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from tvlib import __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tvlib", description="Rerun tvlib's notebooks.")
    parser.add_argument("--version", action="version", version=f"tvlib {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    naming = "a path, or a name or number from the collection"

    reproduce = commands.add_parser("reproduce", help="run notebooks; write figures and verdicts")
    reproduce.add_argument(
        "notebooks", nargs="*", metavar="NOTEBOOK", help=f"{naming} (default: all)"
    )
    reproduce.add_argument(
        "--out", type=Path, default="results", metavar="DIR", help="default: results"
    )
    reproduce.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter",
    )
    # Otherwise argparse takes a value such as -1e-3 or -x^2 for an option.
    reproduce._negative_number_matcher = re.compile(r"-(?!-|[ph]$)")

    sweep = commands.add_parser("sweep", help="run a notebook for every combination in a grid")
    sweep.add_argument("notebook", metavar="NOTEBOOK", help=naming)
    sweep.add_argument("grid", type=Path, metavar="GRID.yaml", help="parameters and their values")
    sweep.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="resumed if it exists"
    )
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    for command in reproduce, sweep:
        command.add_argument(
            "--jobs", type=_count, metavar="N", help="local runs at once (default: cores)"
        )
    return parser


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"must be a positive integer, not {text!r}")
    return int(text)


def _run(given: argparse.Namespace) -> list[str]:
    from tvlib.batch.grid import command_line_value
    from tvlib.batch.notebooks import UsageError
    from tvlib.batch.reproduce import reproduce
    from tvlib.batch.sweep import sweep

    if given.command == "sweep":
        return sweep(given.notebook, given.grid, given.out, given.jobs, given.scheduler)
    parameters = {name: command_line_value(text) for name, text in given.p}
    if len(parameters) < len(given.p):
        raise UsageError("a parameter is given twice with -p")
    return reproduce(given.notebooks, given.out, parameters, given.jobs)


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    from tvlib.batch.notebooks import UsageError

    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # we report its failures ourselves
    try:
        wrong = _run(given)
    except (UsageError, OSError) as error:
        print(f"tvlib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("tvlib: interrupted; earlier results are untouched", file=sys.stderr)
        return 130
    for line in wrong:
        print(f"tvlib: {line}", file=sys.stderr)
    return int(bool(wrong))
