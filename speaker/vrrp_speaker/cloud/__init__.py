"""Moving an address in a cloud: what each provider can do, and when to ask it."""
