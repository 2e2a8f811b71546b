"""The supervisor without its HTTP front: every part, wired together, started and stopped as one."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from heatloop.fleet import event_feed, roster
from heatloop.fleet.access.sessions import Sessions
from heatloop.fleet.access.tokens import Tokens
from heatloop.fleet.access.users import Users
from heatloop.fleet.alarms import watch
from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.missed_stops import MissedStops
from heatloop.fleet.alarms.webhook import Webhook
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.background import BackgroundTask
from heatloop.fleet.commands import Commands
from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.device_audit import DeviceAudit
from heatloop.fleet.jobs import Jobs
from heatloop.fleet.link import Fleet
from heatloop.fleet.link_alarms import LinkAlarms
from heatloop.fleet.monitoring import drift_watch, sweep
from heatloop.fleet.monitoring.adaptation import Adaptation
from heatloop.fleet.monitoring.drift_records import DriftRecords
from heatloop.fleet.notifications.notifier import Notifier
from heatloop.fleet.policies import Policies
from heatloop.fleet.recipes.book import Recipes
from heatloop.fleet.recipes.starts import ProgramStarter
from heatloop.fleet.reinstatement import Reinstatement
from heatloop.fleet.retuning import autotune
from heatloop.fleet.retuning.designer import Designer
from heatloop.fleet.retuning.fits import Fits
from heatloop.fleet.retuning.proposals import Proposals
from heatloop.fleet.retuning.review import ModelReview
from heatloop.fleet.retuning.tuner import Tuner
from heatloop.fleet.retuning.versions import Versions
from heatloop.fleet.runs import recorder
from heatloop.fleet.runs.book import RunBook
from heatloop.fleet.state_dispatcher import StateDispatcher
from heatloop.fleet.upkeep import Upkeep
from heatloop.fleet.workers import Workers
from heatloop.history import InfluxSettings, open_history
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import MqttSettings


class Supervisor:
    """A supervisor, which runs from when it is made until `close`."""

    def __init__(
        self,
        state_dir: Path,
        mqtt: MqttSettings,
        influx: InfluxSettings | None = None,
        *,
        ingest: bool = True,
        site: str | None = None,
        token: str | None = None,
        reply_timeout: float = 10.0,
        alarm_webhook: str | None = None,
    ) -> None:
        """It sees only the agents of `site`, if given. `token` is an engineer's, and is not stored."""
        webhook = Webhook(alarm_webhook) if alarm_webhook else None
        with ExitStack() as stack:
            stack.enter_context(_sole_use(state_dir))
            self.database = database = Database(state_dir)
            stack.callback(database.close)
            self.audit = audit = Audit(database)
            self.users = Users(database, audit)
            self.tokens = Tokens(database, audit, self.users, token)
            self.sessions = Sessions(database, audit, self.users)

            self.history = history = open_history(state_dir, influx)
            stack.callback(history.close)
            self.fleet = fleet = Fleet(mqtt, history, ingest=ingest, site=site)
            self.commands = commands = Commands(fleet, audit, reply_timeout)
            self.dispatcher = StateDispatcher(database)
            self.jobs = Jobs(database, audit)

            # There are two pools, so that a design for a slider in the console never waits behind a fit.
            self.fitting = Workers(count=2, time_limit=600)
            self._designing = Workers(count=2, time_limit=120)
            self.fits = Fits(database, fleet, history, self.fitting)
            self.versions = Versions(database)
            review = ModelReview(fleet, history, self.versions, self._designing)
            self.designer = Designer(self.fits, self._designing, review)
            self.tuner = Tuner(fleet, commands, audit, self.versions, self.dispatcher, review)
            self.roster = roster.Roster(database, fleet, self.versions, audit, site)
            stack.callback(self._save_roster)
            self.reinstatement = Reinstatement(self.roster, fleet, commands, self.tuner, audit)
            self.proposals = Proposals(database, audit, self.designer, self.tuner, self.versions)
            self.autotuner = autotune.Autotuner(
                fleet, history, commands, self.fits, self.designer, self.tuner, self.proposals, self.jobs
            )

            self.policies = policies = Policies(database, audit)
            self.sweep = sweep.Sweep(fleet, history, policies)
            adaptation = Adaptation(history, self.fits, self.designer, self.proposals, policies)
            self.drift = drift_watch.DriftWatch(
                fleet,
                history,
                policies,
                self.tuner,
                self.fitting,
                adaptation,
                DriftRecords(database),
                self.jobs,
            )
            self.sweep.listeners.append(self.drift.notice)
            self.alarms = Alarms(database, audit, fleet.loop)
            self.recipes = Recipes(database, audit)
            self.starter = ProgramStarter(fleet, self.commands, self.recipes)
            self.runs = RunBook(database, audit)
            self.recorder = recorder.RunRecorder(database, self.runs, fleet, history, self.alarms)
            alarm_watch = watch.AlarmWatch(fleet, self.alarms, policies, webhook)
            self.notifier = stack.enter_context(Notifier(database, audit, self.alarms, fleet))
            self.upkeep = stack.enter_context(Upkeep(state_dir, database, history, audit, self.alarms))
            alarm_watch.sources += [self.notifier.conditions, self.upkeep.conditions]
            alarm_watch.sources.append(LinkAlarms(fleet, self.roster, history, self.alarms).conditions)

            audit.recover()
            self.dispatcher.listeners += [self.versions.observe, self.proposals.observe, alarm_watch.observe]
            self.dispatcher.listeners += [self.drift.observe]
            self.recorder.listeners.append(self.notifier.tell_end)
            fleet.on_state(self.dispatcher.offer)
            for part in (self.dispatcher, fleet):
                part.start()
                stack.callback(part.stop)
            if webhook:
                self.alarms.listeners.append(stack.enter_context(webhook).offer)
            feed = stack.enter_context(event_feed.EventFeed(mqtt, history, site))
            feed.listeners += [DeviceAudit(database, audit).note, MissedStops(self.alarms).note]
            feed.listeners.append(self.recorder.note)
            for task in (
                BackgroundTask("events", feed.round, event_feed.SHARE),
                BackgroundTask("alarms", alarm_watch.look, watch.SHARE),
                BackgroundTask("roster", self.roster.round, roster.SHARE, roster.PERIOD),
                BackgroundTask("runs", self.recorder.round, recorder.SHARE),
                BackgroundTask("metrics", self.sweep.round, sweep.SHARE),
                BackgroundTask("drift", self.drift.round, drift_watch.SHARE, clock=time.monotonic),
                BackgroundTask("trials", self.drift.review_trials, drift_watch.TRIAL_SHARE),
                BackgroundTask("heat-ups", self.autotuner.abort_abandoned, autotune.SHARE, period=2.0),
            ):
                stack.enter_context(task)
            stack.callback(self.stop_work)
            self.jobs.recover(self.autotuner.resume)
            self._parts = stack.pop_all()

    def forget_agent(
        self, site: str, agent: str, user: str, reason: str = "", loop: str | None = None
    ) -> None:
        """Take an offline agent off the lists, or one `loop` that is gone. Its history and versions stay."""
        self.roster.forget(site, agent, loop)
        name = "/".join(filter(None, (site, agent, loop)))
        action = "forget-loop" if loop else "forget-agent"
        self.audit.record(AuditedChange(user=user, action=action, target=name, reason=reason))
        its_own = [alarm for alarm in self.alarms.listed() if f"{alarm.source}/".startswith(f"{name}/")]
        self.alarms.acknowledge_all(its_own, user, f"{name} is forgotten")
        self.alarms.retire(its_own)

    def _save_roster(self) -> None:
        with suppress(StorageError):
            self.roster.catch_up()

    def stop_work(self) -> None:
        """End jobs and calculations. The link stays up, so that jobs can abort their experiments."""
        threads = self.jobs.stop()
        self.fitting.close()
        self._designing.close()
        for thread in threads:
            thread.join()

    def close(self) -> None:
        self._parts.close()


@contextmanager
def _sole_use(state_dir: Path) -> Iterator[None]:
    try:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (state_dir / "supervisor.lock").open("w")
    except OSError as error:
        raise InputError(f"cannot use {state_dir} for state: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another supervisor is running on {state_dir}") from None
        yield
