"""`rbpf check`"""

import argparse
from collections.abc import Iterator

from rbpf import api

from .log_options import LOG_HELP, add_log_options, log_options
from .options import Commands


def add_parser(commands: Commands) -> None:
    summary = "name the mistakes in a log, and suggest noise settings"
    parser = commands.add_parser("check", help=summary, description=summary)
    parser.add_argument("log", metavar="LOG", help=LOG_HELP)
    add_log_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    result = api.check(arguments.log, log_options(arguments))
    print(*_report(result), sep="\n")
    return 1 if result.mistakes else 0


def _report(result: api.Check) -> Iterator[str]:
    for finding in result.findings:
        weight = "mistake" if finding.is_mistake else "warning"
        yield f"{weight}: {finding.sensor}: {finding.message}"
    count = len(result.mistakes)
    yield f"{count or 'no'} mistake{'s' * (count != 1)} found"
    if result.comparisons:
        yield ""
    for name, comparison in result.comparisons.items():
        yield f"{name:<14}{comparison}"
    if result.toml:
        yield "\n# Suggested settings, for flight.toml or a config"
        yield result.toml.rstrip()
