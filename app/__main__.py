"""The `saltus` command, which is also `python -m app`."""

from workers.loading import loading


def main() -> None:
    with loading():
        from app.cli.commands import cli
    cli(prog_name="saltus")


if __name__ == "__main__":
    main()
