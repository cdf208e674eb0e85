"""The `saltus` command."""
