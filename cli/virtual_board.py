"""`rbpf virtual-board`"""

import argparse
import signal

from rbpf import api

from .options import CONFIG_HELP, Commands


def add_parser(commands: Commands) -> None:
    summary = "simulate a board behind a pseudo-terminal, until interrupted"
    parser = commands.add_parser("virtual-board", help=summary, description=summary)
    parser.add_argument("config", metavar="CONFIG", help=CONFIG_HELP)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    with api.virtual_board(arguments.config) as port:
        print(port, flush=True)
        while True:
            signal.pause()
