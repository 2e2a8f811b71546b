"""The whole product on one machine, on simulated plants."""
