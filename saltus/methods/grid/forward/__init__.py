"""Options on one price where prices do not scale with the spot: one solve forward in time serves every strike and expiry."""
