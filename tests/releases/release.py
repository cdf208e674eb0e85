"""What each past release left behind. To pin another, add a folder beside this file, named after its commit.

| file            | holds                                                                                             |
| openapi.json.gz | its OpenAPI document                                                                              |
| names.json      | `library` (names and their parameters), `commands` (and their flags) and `settings`               |
| data.tar.gz     | the contents of a data directory, from a service that stopped while a job ran                     |
| replies.json    | `replies` to GET by path, with no schedule's `next_fire_time`; and that job's id, as `in_flight`  |
| in_flight.json  | estimates that the job's result must agree with, laid out as in it, and computed without Saltus   |

Both releases left the same trade in flight, so f65a7cb/in_flight.py gives both references.

A folder never changes once it is added: a test that fails on it has found a broken promise.
"""

import gzip
import json
import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Release:
    folder: Path

    @property
    def openapi(self) -> dict[str, Any]:
        return json.loads(gzip.decompress((self.folder / "openapi.json.gz").read_bytes()))

    @property
    def names(self) -> dict[str, Any]:
        return self._read("names.json")

    @property
    def in_flight_id(self) -> str:
        return self._read("replies.json")["in_flight"]

    @property
    def in_flight_reference(self) -> dict[str, Any]:
        return self._read("in_flight.json")

    def replies(self, under: str = "/") -> dict[str, Any]:
        """Returns the bodies that the release answered with, by path, for the paths that start with `under`."""
        replies = self._read("replies.json")["replies"]
        return {path: body for path, body in replies.items() if path.startswith(under)}

    def unpack_data(self, directory: Path) -> None:
        with tarfile.open(self.folder / "data.tar.gz") as archive:
            archive.extractall(directory, filter="data")

    def _read(self, name: str) -> dict[str, Any]:
        return json.loads((self.folder / name).read_bytes())


def releases() -> list[Release]:
    """Returns one for every folder, so that a folder that lacks a file fails its tests and is not passed over."""
    folders = [each for each in sorted(Path(__file__).parent.iterdir()) if each.is_dir()]
    found = [Release(folder) for folder in folders if not folder.name.startswith(("_", "."))]
    assert found, "no release is pinned"
    return found
