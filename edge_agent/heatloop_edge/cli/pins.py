"""`heatloop-edge pins`: the lines of a Pi's config.txt that hold the outputs off while it boots."""

import argparse
from pathlib import Path

from heatloop_edge.agent.config import load_config
from heatloop_edge.devices.drivers.gpio import GpioSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the agent's edge.toml")


def run(args: argparse.Namespace) -> int:
    for loop in load_config(args.config).loops.values():
        for part in loop.parts():
            if isinstance(part.settings, GpioSettings):
                for pin, level in part.settings.off_levels().items():
                    print(f"gpio={pin}=op,{level}")
    return 0
