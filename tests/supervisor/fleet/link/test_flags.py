"""The flags that `heatloop ingest` shares with `heatloop serve`."""

import argparse

import pytest

from heatloop.cli.flags.servers import add_server_flags, address, influx_from_flags, mqtt_from_flags

BROKER = "mqtt://127.0.0.1:1"


def test_secrets_come_from_files_or_the_environment(tmp_path, monkeypatch):
    (tmp_path / "token").write_text("s3cret\n")
    monkeypatch.setenv("HEATLOOP_MQTT", BROKER)
    monkeypatch.setenv("HEATLOOP_MQTT_PASSWORD", "pass word")
    parser = argparse.ArgumentParser()
    add_server_flags(parser)
    influx = ["--influx", "http://127.0.0.1:1/", "--influx-token-file", str(tmp_path / "token")]
    args = parser.parse_args(["--mqtt-username", "ada", *influx])
    assert mqtt_from_flags(args).password.get_secret_value() == "pass word"
    assert influx_from_flags(args).token.get_secret_value() == "s3cret"
    assert influx_from_flags(parser.parse_args([])) is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "name the broker"),
        (["--mqtt", "127.0.0.1"], "write mqtt://host:port"),
        (["--mqtt", "mqtt://ada:s3cret@127.0.0.1:1"], "not in the URL"),
        (["--mqtt", BROKER], "say where to store"),
        (["--mqtt", BROKER, "--influx-org", "works"], "--influx-org needs --influx"),
        (["--mqtt", BROKER, "--influx", "127.0.0.1:1"], "write http://host:port"),
        (["--mqtt", BROKER, "--influx", "http://127.0.0.1:1", "--influx-database", 'a"b'], "database"),
        (["--mqtt", BROKER, "--mqtt-password-file", "missing.txt"], "cannot read missing.txt"),
        (["--mqtt", BROKER, "--listen", "localhost"], "HOST:PORT"),
        (["--mqtt", BROKER, "--group", "a/#"], "letters"),
    ],
)
def test_bad_flags_get_one_clear_error(cli, flags, cause):
    status, _, error = cli("ingest", *flags)
    assert (status, error.count("\n")) == (2, 1)
    assert cause in error
    assert "s3cret" not in error


@pytest.mark.parametrize(
    ("text", "host"),
    [("9810", "127.0.0.1"), (":9810", "127.0.0.1"), ("0.0.0.0:9810", "0.0.0.0"), ("[::1]:9810", "::1")],
)
def test_an_address_without_a_host_stays_on_this_machine(text, host):
    assert address(text) == (host, 9810)
