"""`heatloop status`: the site at a glance."""

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import Any

from heatloop.cli.live.client import LARGEST_PAGE, Client, all_pages
from heatloop.cli.live.show import Document, finish, say
from heatloop.cli.live.status import machine_notes
from heatloop.cli.output import add_json_flag
from heatloop.formatting import duration_text, named
from heatloop.times import clock_text
from heatloop_edge.protocol.stops import PROGRAM_WAITS

WRONG, WAITING = 3, 4  # These exit codes follow those of an error and of bad input.
_MOST_LINES = 10  # A list shows this many, so that the whole fits on a screen. --json has them all.
_STALE = 15.0  # s beyond two periods, after which an online loop's newest reading is too old
_LOOP_STATES = ("auto", "manual", "off", "tripped", "offline")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"It exits with 0 if all is well, {WRONG} if something is wrong, {WAITING} if something only waits "
        f"for a person, and 1 if the supervisor does not answer. {parser.epilog or ''}"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    site = survey(Client())
    finish(args, site, _show)
    return WRONG if site["problems"] else WAITING if site["waiting"] else 0


def survey(client: Client) -> dict[str, Any]:
    faults = client.problems()
    agents, loops, alarms = (all_pages(client, path) for path in ("/agents", "/loops", "/alarms"))
    # Only a loop's own page says how far its program is, or whether an old reading suits its period.
    states = {
        loop["id"]: client.get(f"/loops/{loop['id']}")["state"]
        for loop in loops
        if loop["online"] and (loop["running"] or _age(loop) > _STALE)
    }
    programs: list[Document] = [
        {"loop": loop["id"], **states[loop["id"]]["program"]}
        for loop in loops
        if loop["id"] in states and "program" in loop["running"] and states[loop["id"]]["program"]
    ]
    problems = [("supervisor", fault) for fault in faults]
    problems += [
        (loop["id"], text) for loop in loops for text in _loop_problems(loop, states.get(loop["id"]))
    ]
    problems += _agent_problems(agents, loops)
    # A program's pause raises an alarm, but it is planned, and is listed as waiting.
    unplanned = [alarm for alarm in alarms if alarm["active"] and not alarm["code"].endswith(PROGRAM_WAITS)]
    problems = _with_alarms(problems, unplanned)
    waiting = list(_waiting(client, states, programs, alarms))
    machines = [loop for loop in loops if loop.get("machine")]
    by_state = Counter(_state_of(loop) for loop in loops if not loop.get("machine"))
    return {
        "ok": not (problems or waiting),
        "supervisor": {"url": client.url, "ready": not faults, "problems": faults},
        "agents": {"total": len(agents), "online": sum(agent["online"] for agent in agents)},
        "lost_rows": sum(agent["status"]["spool"]["dropped"] for agent in agents),
        "loops": {"total": by_state.total()} | {state: by_state[state] for state in _LOOP_STATES},
        "machines": [_machine(loop) for loop in machines],
        "titles": {loop["id"]: loop["title"] for loop in loops if loop.get("title")},
        "trips": [{"loop": loop["id"], **loop["trip"]} for loop in loops if loop["trip"]],
        "programs": programs,
        "scheduled": [
            {"loop": id, "name": start["order"]["name"], "at": start["at"]}
            for id, state in states.items()
            if (start := state.get("scheduled"))
        ],
        "experiments": [loop["id"] for loop in loops if loop["online"] and "experiment" in loop["running"]],
        "alarms": {
            "active": sum(alarm["active"] for alarm in alarms),
            "unacknowledged": sum(alarm["state"] in ("unacknowledged", "returned") for alarm in alarms),
            "shelved": sum(alarm["state"] == "shelved" for alarm in alarms),
        },
        "problems": [{"source": source, "text": text} for source, text in problems],
        "waiting": [{"source": source, "text": text} for source, text in waiting],
    }


def _machine(loop: Document) -> dict[str, Any]:
    return {
        "id": loop["id"],
        "state": _state_of(loop),
        "temperature": loop["reading"] and loop["reading"]["output"],
        "setpoint": loop["reading"] and loop["reading"]["setpoint"],
        **loop["machine"],
    }


def _age(loop: Document) -> float:
    return float((loop["reading"] and loop["reading"]["age"]) or 0.0)


def _state_of(loop: Document) -> str:
    """An offline loop is not counted by its mode, which is only the last one known."""
    return "offline" if not loop["online"] else "tripped" if loop["trip"] else str(loop["mode"])


def _loop_problems(loop: Document, state: Document | None) -> Iterator[str]:
    if loop["trip"]:
        yield f"TRIPPED: {loop['trip']['reason']}"
    elif loop["online"]:
        yield from (text for code, text in loop["alarms"].items() if code != PROGRAM_WAITS)
        if state and _age(loop) > _STALE + 2 * state["period"]:
            yield f"its newest reading is {duration_text(_age(loop))} old"
        elif not loop["reading"]:
            yield "it has sent no reading yet"
        elif loop["reading"]["output"] is None and not loop["alarms"]:
            yield "its sensor gives no temperature"


def _agent_problems(agents: list[Document], loops: list[Document]) -> Iterator[tuple[str, str]]:
    if not agents:
        yield "site", "no agent has reported: start one with `heatloop-edge run`"
    online = {loop["id"] for loop in loops if loop["online"]}
    gone = {loop["id"] for loop in loops} - online
    for agent in agents:
        id = agent["id"]
        if not agent["online"]:
            yield id, "The agent is offline"
            continue
        # The alarm `spool` comes with no delay, and says the same as `spool-full`.
        yield from ((id, text) for code, text in agent["status"]["alarms"].items() if code != "spool-full")
        silent = {f"{id}/{name}" for name in agent["status"]["loops"]} - online
        silent |= {loop for loop in gone if loop.startswith(f"{id}/")}
        yield from ((loop, "its agent is online, but does not report it") for loop in sorted(silent))


def _with_alarms(problems: list[tuple[str, str]], alarms: list[Document]) -> list[tuple[str, str]]:
    """Put the alarms first. What is seen directly counts too, since an alarm comes only after a delay."""
    texts: dict[str, list[str]] = {}
    for alarm in alarms:
        texts.setdefault(alarm["source"], []).append(alarm["text"])
    return [
        (alarm["source"], f"{alarm['text']} ({alarm['priority']} alarm {alarm['id']}, {alarm['state']})")
        for alarm in alarms
    ] + [
        (source, text)
        for source, text in problems
        if not any(text.removeprefix("TRIPPED: ") in said for said in texts.get(source, ()))
    ]


def _waiting(
    client: Client, states: dict[str, Document], programs: list[Document], alarms: list[Document]
) -> Iterator[tuple[str, str]]:
    for program in programs:
        if program["state"] == "paused" or program["phase"] == "wait":
            what = "is paused" if program["state"] == "paused" else "waits for the operator"
            yield program["loop"], f"the program {program['name']} {what} in step {program['step']}"
    for id, state in states.items():
        if (trial := state["trial"]) and trial["state"] == "running":
            yield id, f"a tuning is on trial, with {duration_text(trial['remaining'])} left to confirm it"
    for alarm in alarms:
        if alarm["state"] == "returned":
            yield alarm["source"], f"alarm {alarm['id']} is over, but not acknowledged: {alarm['text']}"
    for proposal in client.get("/proposals", state="open", limit=LARGEST_PAGE):
        yield proposal["loop"], f"proposal {proposal['id']} awaits approval"


def _show(site: Document) -> None:
    supervisor, agents, loops = site["supervisor"], site["agents"], site["loops"]
    say(f"Supervisor  {'ready' if supervisor['ready'] else 'NOT READY'} at {supervisor['url']}")
    say(f"Agents      {agents['online']} of {agents['total']} online")
    say(f"Loops       {_counts({state: loops[state] for state in _LOOP_STATES})}")
    say(f"Alarms      {_counts(site['alarms'])}")
    if site["lost_rows"]:
        say(f"Lost        {site['lost_rows']:,} samples and events since the agents started")

    def name(id: str) -> str:
        return named(id, site["titles"].get(id))

    _show_list("Machines", [f"{name(each['id'])}: {_machine_text(each)}" for each in site["machines"]])
    running = [
        f"{name(it['loop'])}: program {it['name']}, step {it['step']} of {it['steps']}, {it['phase']}"
        for it in site["programs"]
    ]
    _show_list("Running", running + [f"{name(loop)}: an experiment" for loop in site["experiments"]])
    starts = [
        f"{name(it['loop'])}: program {it['name']} at {clock_text(it['at'])}" for it in site["scheduled"]
    ]
    _show_list("Scheduled", starts)
    for title, key in (("Wrong", "problems"), ("Waiting for a person", "waiting")):
        _show_list(title, [f"{name(each['source'])}: {each['text']}" for each in site[key]])
    if site["ok"]:
        print("\nAll is well.")


def _machine_text(machine: Document) -> str:
    facts = [machine["state"]]
    if machine["state"] != "offline" and machine["temperature"] is not None:
        facts.append(f"{machine['temperature']:.1f} °C")
    if machine["state"] == "auto" and machine["setpoint"] is not None:
        facts.append(f"setpoint {machine['setpoint']:.1f} °C")
    return ", ".join([*facts, *machine_notes(machine, machine["state"] == "auto")])


def _counts(counts: Document) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items() if count) or "none"


def _show_list(title: str, lines: list[str]) -> None:
    if lines:
        print(f"\n{title}:")
    for line in lines[:_MOST_LINES]:
        say(f"  {line}")
    if len(lines) > _MOST_LINES:
        say(f"  and {len(lines) - _MOST_LINES} more, which --json lists")
