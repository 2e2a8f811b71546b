"""Identities for MQTT over TLS: a certificate for each agent, and an ACL that confines it to its own topics."""
