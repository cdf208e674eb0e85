"""From an exchange's or a vendor's download to an option chain. `chain.read_chain` is the way in.

`columns` and `titles` say where things are, `listing` reads every option, `selection` keeps one underlying's on one day,
and `expiries` and `units` settle what their cells leave open.
"""
