"""deploy/setup-pi, in a folder that stands for a Pi's root, with stand-ins for the system's commands.

No Pi was at hand, so each test names the source of what it expects.
"""

import configparser
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from heatloop.enrolment.registry import create, enroll

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parents[2]
BOOT = "dtparam=audio=on\n#dtparam=spi=on\n[pi4]\ndtoverlay=w1-gpio\narm_boost=1"
GPIO_LOOP = """
[loops.vat]
period = 2
sensor = { kind = "ds18b20" }
actuator = { kind = "gpio", pin = 17, cut_off_pin = 5, cut_off_active_low = true }
limits = { max_temperature = 35 }
"""
# Each stand-in notes its call, and then does this.
STAND_INS = {
    "apt-get": 'touch "$HEATLOOP_TEST_ROOT/packages"',
    "dpkg-query": '[ -e "$HEATLOOP_TEST_ROOT/packages" ] && echo installed',
    "id": 'if [ "$1" = -u ]; then echo "${USER_ID:-0}"; else [ -e "$HEATLOOP_TEST_ROOT/user" ]; fi',
    "useradd": 'touch "$HEATLOOP_TEST_ROOT/user"',
    "python3": 'mkdir -p "$4/bin" && cp "${0%/*}/pip" "${0%/*}/heatloop-edge" "$4/bin"',
    "pip": 'exit "${PIP_STATUS:-0}"',
    "heatloop-edge": f'exec {sys.executable} -m heatloop_edge "$@"',
    **dict.fromkeys(["groupadd", "usermod", "chown", "systemctl"], ""),
}


class Pi:
    def __init__(self, folder):
        self.root, self._bin, self._calls = folder / "root", folder / "bin", folder / "calls"
        self.boot = self.put("boot/firmware/config.txt", BOOT)
        self._bin.mkdir()
        for name, action in STAND_INS.items():
            (self._bin / name).write_text(f'#!/bin/sh\necho "{name} $*" >>{self._calls}\n{action}\n')
            (self._bin / name).chmod(0o755)
        self.enrolled = folder / "plant1-pi-07"
        create(folder / "broker", ["localhost"], 8883)
        enroll(folder / "broker", "plant1/pi-07", self.enrolled)

    def put(self, path, text=""):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_text(text)
        return self.root / path

    def set_up(self, *flags, status=0, **env):
        """Run the script, and return the commands that it called."""
        self._calls.write_text("")
        env |= {"HEATLOOP_TEST_ROOT": str(self.root), "PATH": f"{self._bin}:{os.environ['PATH']}"}
        command = [CHECKOUT / "deploy/setup-pi", *flags]
        self.ran = subprocess.run(command, env=os.environ | env, capture_output=True, text=True, umask=0o077)
        assert self.ran.returncode == status, self.ran.stderr
        return self._calls.read_text().replace(str(self.root), "").replace(f"{CHECKOUT}/", "").splitlines()

    def files(self):
        return {path: path.read_bytes() for path in self.root.rglob("*") if path.is_file()}

    def mode(self, path):
        return stat.S_IMODE((self.root / path).stat().st_mode)

    def settings(self):
        """The lines of config.txt that count on every model.

        raspberrypi/documentation, config_txt: a filter such as [pi4] holds until [all], which resets all
        filters; what is past a line's 98th character is ignored.
        """
        lines, is_filtered = [], False
        for line in self.boot.read_text().splitlines():
            assert len(line) <= 98
            if line.startswith("["):
                is_filtered = line != "[all]"
            elif not (is_filtered or line.startswith("#")):
                lines.append(line)
        return lines


@pytest.fixture
def pi(tmp_path):
    return Pi(tmp_path)


def test_a_new_pi_is_set_up_and_a_second_run_changes_nothing(pi):
    flags = ["--enrolled", pi.enrolled, "--sensor", "ds18b20", "--sensor", "max31855"]
    calls = pi.set_up(*flags)
    # A venv sees Debian's lgpio only with this flag. Without lgpio a Pi 5 has no GPIO, and no Pi has PWM.
    assert "apt-get install --yes python3-venv python3-lgpio python3-spidev" in calls
    assert "python3 -m venv --system-site-packages /opt/heatloop" in calls
    assert "pip install --constraint constraints.txt edge_agent[pi,modbus]" in calls
    # RPi-Distro/raspberrypi-sys-mods, 99-com.rules: gpio devices go to the group gpio, and spidev to spi.
    assert "usermod --append --groups dialout,gpio,spi heatloop" in calls
    assert {"chown heatloop: /etc/heatloop/agent.key", "chown heatloop: /var/lib/heatloop-edge"} <= {*calls}
    assert calls[-2:] == ["systemctl enable heatloop-edge", "systemctl restart heatloop-edge"]
    modes = {"etc/heatloop": 0o755, "etc/heatloop/agent.key": 0o600, "etc/heatloop/edge.toml": 0o640}
    modes |= {"etc/heatloop/ca.crt": 0o644, "opt/heatloop": 0o755, "var/lib/heatloop-edge": 0o700}
    assert {path: pi.mode(path) for path in modes} == modes
    # raspberrypi/linux, maxtherm-overlay.dts: it has the parameters max31855 and spi0-0, and without the
    # first the chip is "maxim,max6675". w1-gpio-overlay.dts needs none, and takes GPIO 4.
    assert pi.settings() == ["dtparam=audio=on", "dtoverlay=w1-gpio", "dtoverlay=maxtherm,max31855,spi0-0"]
    assert pi.boot.read_text().startswith(BOOT) and "reboot" in pi.ran.stdout

    before, again = pi.files(), pi.set_up(*flags)
    assert pi.files() == before and "reboot" not in pi.ran.stdout
    assert not [call for call in again if call.startswith(("apt-get", "pip", "useradd"))]
    assert [call for call in again if call.startswith("systemctl")] == [
        "systemctl enable heatloop-edge",
        "systemctl reload-or-restart heatloop-edge",
    ]


def test_the_pins_of_the_config_are_held_off_from_early_in_the_boot(pi):
    head = (pi.enrolled / "edge.toml").read_text()
    config = pi.put("etc/heatloop/edge.toml", head + GPIO_LOOP)
    pi.set_up("--enrolled", pi.enrolled)
    # raspberrypi/documentation, config_txt/gpio.adoc: op is output, dl driving low and dh driving high.
    # Later settings override earlier ones.
    assert pi.settings()[1:] == ["gpio=17=op,dl", "gpio=5=op,dh"]
    config.write_text(head + GPIO_LOOP.replace("pin = 17", "pin = 22"))
    pi.set_up("--sensor", "max31865")
    assert pi.settings()[1:] == ["dtparam=spi=on", "gpio=22=op,dl", "gpio=5=op,dh"]
    config.write_text(head + GPIO_LOOP.replace("period", "perod"))
    assert not [call for call in pi.set_up(status=2) if call.startswith("systemctl")]
    assert pi.settings()[-2:] == ["gpio=22=op,dl", "gpio=5=op,dh"]


def test_the_units_give_lgpio_a_folder_and_start_the_hardware_watchdog(pi):
    calls = pi.set_up()
    assert "systemctl daemon-reexec" in calls and "systemctl enable heatloop-edge" not in calls
    assert "heatloop-edge init" in pi.ran.stdout
    units = configparser.ConfigParser(interpolation=None)
    units.read(pi.root.glob("etc/systemd/*/heatloop-*"))
    # lg's lgNotify.c makes the pipe .lgd-nfy0 in the working folder. systemd.exec(5): ProtectSystem=strict
    # mounts the whole file system read-only, so that folder must be the unit's own state folder.
    assert units["Service"]["WorkingDirectory"] == f"/var/lib/{units['Service']['StateDirectory']}"
    # systemd.service(5), ExecReload=, gives this command as its example.
    assert units["Service"]["ExecReload"].endswith("kill -HUP $MAINPID")
    # systemd-system.conf(5): RuntimeWatchdogSec= defaults to 0, which is off. In systemd's issue 21949 a
    # Pi 4 rebooted without end at 20 s, which is more than the counter of bcm2835_wdt.c holds.
    assert 0 < int(units["Manager"]["RuntimeWatchdogSec"]) <= 15


def test_a_pi_with_the_whole_distribution_keeps_it_until_it_is_built_anew(pi):
    whole = pi.put("opt/heatloop/lib/python3.11/site-packages/heatloop-0.1.0.dist-info/METADATA")
    pi.put("var/lib/heatloop-edge/state.json", '{"loops":{"vat":{"setup":{"controller":{"kind":"mpc"}}}}}')
    assert "pip install --constraint constraints.txt .[pi,modbus]" in pi.set_up()
    calls = pi.set_up("--fresh", status=1, PIP_STATUS="1")
    assert whole.exists() and calls[-1] == "systemctl start heatloop-edge"
    assert "pip install --constraint constraints.txt edge_agent[pi,modbus,mpc]" in pi.set_up("--fresh")
    assert not whole.exists() and [path.name for path in (pi.root / "opt").iterdir()] == ["heatloop"]


def test_a_mistake_is_refused_before_anything_changes(pi):
    pi.put("etc/systemd/system/heatloop-supervisor.service")
    before = pi.files()
    for flags, env, cause in [
        (["--sensor", "pt100"], {}, "unknown sensor pt100"),
        (["--sensor"], {}, "needs a value"),
        (["--sensor", "max6675", "--sensor", "max31855"], {}, "two chips would share spi0-0"),
        (["--enrolled", pi.root], {}, "has no ca.crt"),
        (["--fresh"], {}, "would remove the supervisor"),
        ([], {"USER_ID": "1000"}, "as root"),
    ]:
        assert {*pi.set_up(*flags, status=2, **env)} <= {"id -u"}
        assert cause in pi.ran.stderr and pi.files() == before
    shutil.rmtree(pi.root / "boot")
    pi.set_up(status=2)
    assert "Raspberry Pi OS" in pi.ran.stderr
