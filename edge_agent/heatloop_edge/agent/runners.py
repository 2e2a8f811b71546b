"""The agent's runners, which a reload changes while other threads use them."""

from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping, ValuesView

from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.runner import Runner
from heatloop_edge.devices import Device
from heatloop_edge.loop import Loop
from heatloop_edge.machine import Machine


def build_runners(
    pairs: Iterable[tuple[Loop, Device]], clock: Clock, on_change: Callable[[], None]
) -> dict[str, Runner]:
    """Give each loop and machine a runner. A machine's zones must be among them."""
    runners = {loop.name: Runner(loop, device, clock, on_change) for loop, device in pairs}
    for runner in runners.values():
        if isinstance(runner.loop, Machine):
            runner.lead([runners[zone] for zone in runner.loop.zones])
    return runners


class RunnerTable(Mapping[str, Runner]):
    """The runners by loop name. A change replaces the whole table, so readers need no lock."""

    def __init__(self, runners: Mapping[str, Runner]) -> None:
        self._runners = dict(runners)

    def put(self, runner: Runner) -> None:
        self._runners = self._runners | {runner.name: runner}

    def remove(self, name: str) -> None:
        self._runners = {key: runner for key, runner in self._runners.items() if key != name}

    def __getitem__(self, name: str) -> Runner:
        return self._runners[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._runners)

    def __len__(self) -> int:
        return len(self._runners)

    def items(self) -> ItemsView[str, Runner]:
        return self._runners.items()

    def values(self) -> ValuesView[Runner]:
        return self._runners.values()

    def keep_in_step(self, is_wanted: bool) -> None:
        """Say whether the loops wait for each other, as in an accelerated simulation, after each change."""
        runners = list(self.values()) if is_wanted else []
        for runner in self.values():
            runner.in_step_with = runners
