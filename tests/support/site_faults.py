"""Faults for a `LedgeredSite`. Each returns once it has taken effect, and none says what must follow."""

import shutil
import signal
import time
from contextlib import suppress

from heatloop_edge.agent.local import LocalRequest, ask
from tests.support.agents import AgentProcess
from tests.support.ledger import CLOCK_TOLERANCE, LIMIT, POLICIES, essence, insist
from tests.support.state_faults import overwrite

DAY = 86400


def power_cut(policy):
    def fault(site, pi):
        pi.start_program(policy)
        pi.await_saving()
        pi.kill()
        pi.start()

    return fault


def time_out(site, pi):
    pi.start_program("doomed")
    insist(lambda: essence(pi.states()["oven"])["program"], "the program does not time out")


def blank_card(site, pi):
    pi.kill()
    shutil.rmtree(pi.state_dir)
    pi.start()


def clone(site, pi):
    pi.clone = AgentProcess(pi.folder / f"clone-{time.time_ns()}", **pi.settings)
    pi.clone.state_dir.mkdir()
    shutil.copy(pi.state_dir / "state.json", pi.clone.state_dir)
    pi.clone.start()


def death_and_restart_of_the_servers(site, pi):
    """The broker goes first, so that no last will tells of the death."""
    for part in (site.broker, pi, site.supervisor):
        part.kill()
    site.broker.start()
    site.supervisor.start()


def _await_timestamps(pi, until):
    """Wait until every loop's latest timestamp, in seconds, meets a condition."""

    def others():
        return [row for row in ask(pi.state_dir, LocalRequest()).samples if not until(row[1] / 1e9)]

    insist(others, "these samples stay")


def clock_step(seconds):
    def fault(site, pi):
        pi.clock.set(seconds)
        _await_timestamps(pi, lambda stamp: abs(stamp - time.time()) > CLOCK_TOLERANCE)

    return fault


def passing_clock_jump(site, pi):
    pi.clock.set(3000 * DAY)
    seen = time.time() + 1
    _await_timestamps(pi, lambda stamp: stamp > seen)
    pi.clock.set(0)


def damaged_state(site, pi):
    pi.kill()
    path = pi.state_dir / "state.json"
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    pi.start()


def damaged_spool(site, pi):
    """The damaged lines were never sent, and sound ones follow them."""

    def segments():
        return sorted((pi.state_dir / "spool/samples").glob("*.seg"))

    def lines():
        with suppress(FileNotFoundError, IndexError):  # A segment is deleted once it is stored.
            return segments()[-1].read_bytes().splitlines(keepends=True)
        return []

    pi.link.cut()
    sent = len(lines())
    insist(lambda: len(lines()) < sent + 6, "the spool does not grow")
    pi.kill()
    garbled = lines()
    garbled[-4:-2] = [line.replace(b",", b";") for line in garbled[-4:-2]]
    segments()[-1].write_bytes(b"".join(garbled))
    pi.link.mend()
    pi.start()


def _reload(pi):
    pi.write_config()
    pi.process.send_signal(signal.SIGHUP)


def good_reload(site, pi):
    pi.settings["loops"]["oven"]["limits"]["max_temperature"] = pi.asked["oven"]["limit"] = LIMIT - 10
    _reload(pi)


def bad_reload(site, pi):
    pi.settings["loops"]["bath"]["perod"] = 2
    good_reload(site, pi)


def reload_that_drops_a_loop(site, pi):
    del pi.settings["loops"]["bath"]
    _reload(pi)
    insist(lambda: pi.states().get("bath"), "the loop stays")


def damaged_database(site):
    site.supervisor.kill()
    database = site.supervisor.state_dir / "supervisor.db"
    database.with_name("supervisor.db-wal").unlink()
    overwrite(database, b"junk" * 1024)
    site.supervisor.start()


def supervisor_clock_step(site):
    site.supervisor.clock.set(2 * DAY)
    insist(lambda: abs(site.supervisor.skew()) < CLOCK_TOLERANCE, "the clock stays")


OF_A_PI = {
    **{f"a power cut with policy {policy}": power_cut(policy) for policy in POLICIES},
    "a time-out": time_out,
    "a blank card": blank_card,
    "a clone": clone,
    "death, and a restart of the servers": death_and_restart_of_the_servers,
    "a step of the clock forward": clock_step(800 * DAY),
    "a step of the clock back": clock_step(-30 * DAY),
    "a passing jump of the clock": passing_clock_jump,
    "a damaged state.json": damaged_state,
    "a damaged spool": damaged_spool,
    "a good reload": good_reload,
    "a bad reload": bad_reload,
    "a reload that drops a loop": reload_that_drops_a_loop,
}
OF_THE_SUPERVISOR = {
    "a damaged supervisor.db": damaged_database,
    "a step of its clock": supervisor_clock_step,
}
