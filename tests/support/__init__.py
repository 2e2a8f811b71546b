"""Real services, emulators and helpers that the tests and benchmarks share."""
