"""Who holds what, and what is wrong: from a cluster, or from a speaker's state folder."""
