"""`rbpf boards`"""

import argparse

from tabulate import tabulate

from rbpf import api

from .options import Commands


def add_parser(commands: Commands) -> None:
    summary = "list the boards, and what was verified for each"
    commands.add_parser("boards", help=summary, description=summary).set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    columns = ("name", "title", "part", "verified")
    print(tabulate([[board[key] for key in columns] for board in api.boards()], columns))
    print("\nNone was run on a physical board.")
