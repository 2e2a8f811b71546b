"""`heatloop enroll`"""

import argparse
from pathlib import Path

from heatloop.enrolment.registry import enroll, revoke


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", metavar="SITE/AGENT", help="or SITE alone, for that site's bridge")
    add("--broker", type=Path, required=True, metavar="DIR", help="the folder that `heatloop broker` made")
    add("--out", type=Path, metavar="DIR", help="where to write its files (default SITE-AGENT)")
    change = parser.add_mutually_exclusive_group().add_argument
    change("--replace", action="store_true", help="give it a new certificate, and void the old one")
    change("--revoke", action="store_true", help="void its certificate")


def run(args: argparse.Namespace) -> int:
    if args.revoke:
        revoke(args.broker, args.name)
    else:
        out = args.out or Path(args.name.replace("/", "-"))
        enroll(args.broker, args.name, out, args.replace)
        print(f"Move the files in {out} to /etc/heatloop on the device.")
    print("It takes effect when Mosquitto reloads its ACL: systemctl reload mosquitto")
    return 0
