"""Every release's library names, commands, flags and settings are still there."""

import inspect
import json
import subprocess
from pathlib import Path

import typer

import saltus
from app.cli.commands import cli
from tests.processes import SALTUS, environment, until
from workers.settings import Settings

# The library reads this one itself, so it is not among the service's settings.
KERNEL_DIR = "SALTUS_KERNEL_DIR"

# For every other setting: a text that is not its default, and the value that it must be read as. Nothing runs on them.
SAMPLES = {
    "SALTUS_REDIS_URL": ("unix:///nowhere/redis.sock", "unix:///nowhere/redis.sock"),
    "SALTUS_HOST": ("localhost", "localhost"),
    "SALTUS_PORT": ("8123", 8123),
    "SALTUS_WORKERS": ("977", 977),
    "SALTUS_DATA_DIR": ("/nowhere/data", Path("/nowhere/data")),
    "SALTUS_LOG_FORMAT": ("json", "json"),
    "SALTUS_LOG_LEVEL": ("warning", "warning"),
    "SALTUS_API_KEYS": ("first, second", ["first", "second"]),
    "SALTUS_ALLOW_ANONYMOUS": ("1", True),
    "SALTUS_CORS_ORIGINS": ("https://a.example,https://b.example", ["https://a.example", "https://b.example"]),
    "SALTUS_PATH_PREFIX": ("/risk/saltus", "/risk/saltus"),
    "SALTUS_TRUSTED_PROXIES": ("10.0.0.7,172.16.0.0/12", ["10.0.0.7/32", "172.16.0.0/12"]),
    "SALTUS_MAX_RESULTS_MEGABYTES": ("7.5", 7.5),
    "SALTUS_MAX_BODY_MEGABYTES": ("1.5", 1.5),
    "SALTUS_MAX_UNPACKED_MEGABYTES": ("2.5", 2.5),
    "SALTUS_MAX_NESTING": ("11", 11),
    "SALTUS_MAX_DATES": ("12", 12),
    "SALTUS_MAX_PATHS": ("13", 13),
    "SALTUS_MAX_TRADES": ("14", 14),
    "SALTUS_MAX_JOB_SECONDS": ("3.5", 3.5),
    "SALTUS_MAX_QUEUED_JOBS": ("15", 15),
    "SALTUS_MAX_KEPT_JOBS": ("16", 16),
    "SALTUS_JOB_RETENTION_HOURS": ("4.5", 4.5),
    "SALTUS_CACHE_MEGABYTES": ("5.5", 5.5),
    "SALTUS_LEASE_SECONDS": ("6.5", 6.5),
}

SIMULATED_PRICE = {
    "market": {"spot": 100, "rate": 0.04},
    "model": {"type": "black_scholes", "sigma": 0.2},
    "product": {"type": "european", "right": "call", "strike": 100, "maturity": 1},
    "method": {"type": "exact"},
}


def test_every_name_is_still_exported(release):
    exported = {name for name in saltus.__all__ if hasattr(saltus, name)}
    assert release.names["library"].keys() - exported == set()


def test_every_function_is_still_called_in_the_same_way(release):
    for name, released in release.names["library"].items():
        if not released:  # a class
            continue
        signature = inspect.signature(getattr(saltus, name))
        assert set(released) <= signature.parameters.keys(), name
        assert next(iter(signature.parameters)) == released[0], name
        # These raise if a parameter can no longer be given in that way, or if a new one has no default.
        signature.bind(**dict.fromkeys(released))
        signature.bind(None, **dict.fromkeys(released[1:]))


def test_every_command_still_has_its_flags_and_needs_no_more(release):
    commands = typer.main.get_command(cli).commands
    assert release.names["commands"].keys() - commands.keys() == set()
    for name, released in release.names["commands"].items():
        options = [each for each in commands[name].params if each.param_type_name == "option"]
        flags = {flag for option in options for flag in option.opts}
        assert set(released) - flags == set(), name
        for option in options:
            assert not option.required or set(option.opts) & set(released), (name, option.opts)


def test_every_setting_is_still_read(release, monkeypatch):
    variables = [each for each in release.names["settings"] if each != KERNEL_DIR]
    assert set(variables) - SAMPLES.keys() == set(), "give each a row in SAMPLES"
    for variable in variables:
        monkeypatch.delenv(variable, raising=False)
    for variable in variables:
        text, expected = SAMPLES[variable]
        field = variable.removeprefix("SALTUS_").lower()
        assert getattr(Settings(), field) != expected, f"the sample of {variable} is its default"
        with monkeypatch.context() as patch:
            patch.setenv(variable, text)
            assert getattr(Settings(), field) == expected, variable


def test_the_kernel_directory_is_still_read(tmp_path):
    kernels = tmp_path / "kernels"
    kernels.mkdir()
    request = tmp_path / "request.json"
    request.write_text(json.dumps(SIMULATED_PRICE))
    with subprocess.Popen([*SALTUS, "price", str(request)], env=environment(kernel_dir=kernels)) as process:
        try:
            until(lambda: any(kernels.iterdir()) or process.poll() is not None)
        finally:
            process.kill()  # the first entry is proof enough, and compiling is slow
    assert any(kernels.iterdir())
