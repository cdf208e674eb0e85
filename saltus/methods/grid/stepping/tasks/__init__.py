"""The kinds of claim that a stepping grid rolls back: on dates, American, in a corridor, and on a running quantity."""
