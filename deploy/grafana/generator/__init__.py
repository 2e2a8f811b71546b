"""Generates Grafana's provisioning files: `make grafana`."""
