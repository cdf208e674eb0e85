"""What routes and middleware share: bodies, replies, problems, API keys, and work away from the event loop."""
