"""`saltus serve`, which runs every role and a private Redis; and the backup and repair of its data."""
