"""Reads a keepalived.conf as keepalived does, and turns it into routers."""
