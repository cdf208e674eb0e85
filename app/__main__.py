"""`python -m app` is the `saltus` command."""

from app.cli import cli

cli(prog_name="saltus")
