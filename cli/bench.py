"""`rbpf bench`"""

import argparse
import math

from tabulate import tabulate

from rbpf import api

from .options import Commands, add_config

_TITLES = (
    *("", "IMU step,\nµs", "Million particle-\nsteps a second", "Measurement,\nµs"),
    *("Clock at which the\ncore draws level, MHz", "From the float\nmodel, m"),
)


def add_parser(commands: Commands) -> None:
    summary = "time a core beside the same filter in C"
    parser = commands.add_parser("bench", help=summary, description=summary)
    add_config(parser)
    parser.add_argument(
        "--clock", type=float, metavar="MHZ", help="the core's clock, as `rbpf build` reports it"
    )
    parser.add_argument(
        "--peer", action="append", help=f"time only this one of {', '.join(api.PEERS)}; may repeat"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    clock = arguments.clock
    if clock is not None and not 0 < clock < math.inf:
        raise api.RbpfError(f"--clock: expected a positive number of MHz, not {clock:g}")
    result = api.bench(arguments.config, peers=arguments.peer)
    cycles = result.imu_step_cycles
    print(
        f"{result.particles} particles; in simulation the core takes {cycles:,} cycles for an IMU "
        f"step, and {result.measurement_cycles:,} for the mean {result.sensor} measurement\n"
    )
    rows: list[list[object]] = []
    if clock is not None:
        step, measurement = cycles / clock, result.measurement_cycles / clock
        rows.append([f"core at {clock:g} MHz", step, result.particles / step, measurement])
    for peer in result.peers:
        step, measurement = peer.imu_step * 1e6, peer.measurement * 1e6
        speeds = [step, result.particles / step, measurement, cycles / step]
        rows.append([f"C, {peer.name}", *speeds, peer.position_difference])
    print(tabulate(rows, _TITLES, floatfmt=("", ".2f", ".1f", ".1f", ".1f", ".1e")))
