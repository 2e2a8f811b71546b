"""The way to the supervisor: the MQTT session and the on-disk spool."""
