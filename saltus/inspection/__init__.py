"""Looking inside a model, with no trade: its sample paths, the law of a log return, and its drawdowns."""
