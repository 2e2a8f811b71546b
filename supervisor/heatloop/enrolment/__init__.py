"""Identities for MQTT over TLS: a certificate for each agent, and an ACL that keeps it to its topics."""
