"""`heatloop-edge schema`."""

import argparse
import json

from pydantic import BaseModel

from heatloop_edge.agent.config import AgentConfig
from heatloop_edge.protocol.commands import Command, Reply
from heatloop_edge.protocol.state import AgentStatus, LoopState
from heatloop_edge.protocol.telemetry import Events, Stored, Telemetry

SCHEMAS: dict[str, type[BaseModel]] = {
    "status": AgentStatus,
    "telemetry": Telemetry,
    "stored": Stored,
    "event": Events,
    "command": Command,
    "reply": Reply,
    "state": LoopState,
    "config": AgentConfig,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=SCHEMAS, help="a topic's last word, or config")


def run(args: argparse.Namespace) -> int:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | SCHEMAS[
        args.name
    ].model_json_schema()
    print(json.dumps(schema, indent=2))
    return 0
