"""What holding a VIP does on this node. Each effect has the interface in `interface.py`."""
