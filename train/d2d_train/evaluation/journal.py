"""episodes.jsonl: finished episodes, saved as they come, and what they are valid for.

The first line holds the version and the run's identity. A line with a "fingerprint" declares a policy, and voids its
earlier episodes. Every other line is an episode.
"""

import json
import os
from pathlib import Path
from typing import Any, Self

from d2d_env import InputError
from d2d_train.evaluation.episode import Episode

NAME = "episodes.jsonl"
FORMAT, VERSION = "d2d-episodes", 1
OUTPUTS = ("config.toml", "results.json", "episodes.csv", "report.html", "table.tex")
Key = tuple[str, str, int]
"""The sweep's point, the policy and the episode."""


class Journal:
    """Opens or starts the journal in `folder`. It refuses a changed run or policy, unless told to `redo` those."""

    def __init__(
        self, folder: Path, identity: dict[str, Any], fingerprints: dict[str, str], redo: bool = False
    ) -> None:
        self.path = folder / NAME
        self.episodes: dict[Key, Episode] = {}
        self._fingerprints: dict[str, str] = {}
        for name in () if self.path.exists() else OUTPUTS:
            if (folder / name).exists():
                raise InputError(f"{folder / name} is not from an evaluation, and would be lost: use another --out.")
        folder.mkdir(parents=True, exist_ok=True)
        self._file = self.path.open("a+b")
        try:
            self._lock()
            self._open(json.loads(json.dumps(identity)), fingerprints, redo)
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def add(self, key: Key, episode: Episode) -> None:
        self._write(dict(zip(("point", "policy", "episode"), key, strict=True)) | vars(episode))

    def _write(self, entry: dict[str, Any]) -> None:
        self._file.write(json.dumps(entry, separators=(",", ":"), allow_nan=False).encode() + b"\n")
        self._file.flush()

    def _lock(self) -> None:
        if os.name == "posix":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"Another evaluation is writing to {self.path.parent}.") from None
            except OSError:
                pass  # Some network file systems have no locks.

    def _open(self, identity: dict[str, Any], fingerprints: dict[str, str], redo: bool) -> None:
        saved, whole_bytes = self._read()
        changes = [
            f"{key} was {saved.get(key)!r} and is now {identity.get(key)!r}"
            for key in identity | saved
            if saved.get(key) != identity.get(key)
        ]
        if self.episodes and changes and not redo:
            raise InputError(f"{self.path.parent} holds another run: {changes[0]}. Use another --out.")
        if changes:
            self.episodes, self._fingerprints, whole_bytes = {}, {}, 0
        stale = [spec for spec, each in fingerprints.items() if self._fingerprints.get(spec) != each]
        for spec in () if redo else {policy for _, policy, _ in self.episodes}.intersection(stale):
            raise InputError(
                f"The weights or code of {spec!r} changed since its episodes in {self.path.parent}. Use another --out."
            )
        self._file.truncate(whole_bytes)
        if whole_bytes == 0:
            self._write({"format": FORMAT, "version": VERSION, "identity": identity})
        for spec in stale:
            self._declare(spec, fingerprints[spec])
            self._write({"policy": spec, "fingerprint": fingerprints[spec]})

    def _declare(self, spec: str, fingerprint: str) -> None:
        if spec in self._fingerprints:
            self.episodes = {key: each for key, each in self.episodes.items() if key[1] != spec}
        self._fingerprints[spec] = fingerprint

    def _read(self) -> tuple[dict[str, Any], int]:
        """Returns the identity and the length of the whole lines. A kill can tear the last one, which is left out."""
        identity, whole_bytes = {}, 0
        self._file.seek(0)
        for number, line in enumerate(self._file, 1):
            if not line.endswith(b"\n"):
                break
            try:
                entry = json.loads(line)
                if number == 1:
                    version = entry["format"], entry["version"]
                    identity = dict(entry["identity"]) if version == (FORMAT, VERSION) else {}
                elif "fingerprint" in entry:
                    self._declare(entry["policy"], entry["fingerprint"])
                else:
                    key = entry["point"], entry["policy"], entry["episode"]
                    parts = (dict(entry[name]) for name in ("metrics", "details", "samples"))
                    self.episodes[key] = Episode(float(entry["score"]), *parts)
            except (ValueError, KeyError, TypeError):
                raise InputError(f"Line {number} of {self.path} is damaged. Delete it, or use another --out.") from None
            if version != (FORMAT, VERSION):
                raise InputError(f"{self.path} has version {version[1]!r}; this release reads version {VERSION}.")
            whole_bytes += len(line)
        return identity, whole_bytes
