"""`rbpf simulate`"""

import argparse

from rbpf import api

from .options import Commands


def add_parser(commands: Commands) -> None:
    summary = "write a simulated flight"
    parser = commands.add_parser("simulate", help=summary, description=summary)
    parser.add_argument("scenario", metavar="SCENARIO", help=", ".join(api.SCENARIOS))
    parser.add_argument(
        "-o", "--output", metavar="FLIGHT", required=True, help="the flight folder to write"
    )
    parser.add_argument("--seed", type=int, default=0, help="picks the path and the noise")
    parser.add_argument("--seconds", type=float, help="the length, if not the scenario's own")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    folder = api.simulate(
        arguments.scenario, arguments.output, seed=arguments.seed, seconds=arguments.seconds
    )
    print(f"wrote {folder}")
