"""Jobs from the caller's side: how a request becomes one, and how it is read, listed and cancelled."""
