"""VRRP with no socket, clock or log: bytes, events and the time go in; actions come out."""
