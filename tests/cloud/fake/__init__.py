"""A stateful stand-in for EC2, Hetzner Cloud and a webhook, with the faults that moto lacks."""
