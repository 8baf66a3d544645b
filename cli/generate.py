"""`rbpf generate`"""

import argparse

from rbpf import api

from .options import CONFIG_HELP, Commands


def add_parser(commands: Commands) -> None:
    summary = "write a core's Verilog and its data sheet"
    parser = commands.add_parser("generate", help=summary, description=summary)
    parser.add_argument("config", metavar="CONFIG", help=CONFIG_HELP)
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the folder to write")
    parser.add_argument(
        "--name", default="rbpf", help="of the top module and the files (default: %(default)s)"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    core = api.generate(arguments.config, arguments.output, name=arguments.name)
    facts = core.facts
    print(
        f"{facts['config']['model']}, {facts['particles']} particles: {facts['imu_step_cycles']} "
        f"cycles for an IMU sample, at most {facts['worst_step_cycles']} for a measurement"
    )
    for path in (core.verilog, core.json, core.datasheet):
        print(f"wrote {path}")
