"""Connection-tracking sync, in a process of its own so that it can never delay an advert."""
