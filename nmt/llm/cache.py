"""Keeps the translations that a server has given, so that none is paid for twice.

Each is committed to SQLite as it arrives. So a kill loses none, and several processes can share the file.
"""

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from threading import Lock

from nmt.base.errors import UserError

_SECONDS_FOR_LOCK = 60
_TABLE = "CREATE TABLE IF NOT EXISTS answers (key BLOB PRIMARY KEY, text TEXT NOT NULL, time REAL NOT NULL)"


class AnswerCache:
    """Maps the hash of a request to its translation. `hits` counts those found that were stored before it opened."""

    def __init__(self, folder: Path) -> None:
        self.hits = 0
        self._file = folder / "answers.sqlite"
        self._opening_time = time.time()
        self._storing = Lock()  # SQLite's own waiting is by ever longer sleeps, in which a thread can starve.

    def find(self, keys: Iterable[bytes]) -> dict[bytes, str]:
        found = {}
        with self._connection() as connection:
            for key in keys:
                for text, storing_time in connection.execute("SELECT text, time FROM answers WHERE key = ?", [key]):
                    found[key] = text
                    self.hits += storing_time <= self._opening_time
        return found

    def store(self, key: bytes, text: str) -> None:
        with self._storing, self._connection() as connection:
            connection.execute("INSERT OR REPLACE INTO answers VALUES (?, ?, ?)", [key, text, time.time()])

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        """Each use has a connection of its own, because threads cannot share one."""
        if not self._file.exists():
            self._file.parent.mkdir(parents=True, exist_ok=True)
            self._file.touch(0o600)  # The text is nobody else's business.
        try:
            with closing(sqlite3.connect(self._file, _SECONDS_FOR_LOCK)) as connection, connection:
                connection.execute(_TABLE)
                yield connection
        except sqlite3.Error as error:
            raise UserError(f"cannot use {self._file} ({error}); delete it, or choose another llm.cache_dir") from None
