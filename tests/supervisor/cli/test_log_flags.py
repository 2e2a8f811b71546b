import argparse

from heatloop.cli.flags.log import add_log_flags, log_from_flags


def test_flags_reach_the_reader(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("a;b;c;d;e\n0;1,5;32;1;2\n1;2,5;50;1;2\n2;2,5;68;1;2\n")
    add_log_flags(parser := argparse.ArgumentParser())
    flags = "--time a --time-unit min --input 2 --output c --output-unit f --decimal comma --lines :3"
    args = parser.parse_args(
        [*flags.split(), "--disturbance", "d", "--disturbance", "5", "--input-before", "0"]
    )
    log = log_from_flags(path, args)
    assert [log.time.tolist(), log.input.tolist(), log.output.tolist()] == [[0, 60], [1.5, 2.5], [0, 10]]
    assert (list(log.disturbances), log.input_before, log.name) == (["d", "e"], 0, "run.csv")
