"""One holder at a time, among processes that share a file system and perhaps nothing else.

`flock` ends with its process, and holds while that is suspended. But shared file systems may refuse it
(ENOSYS, ENOLCK, 524), or grant it to one process on each node. So a holder also keeps a lease: a file that
names it, and that it touches every second or so. A lease is taken over at once if its holder has died on this
machine, and otherwise once it has been watched for `LEASE_SECONDS` without a touch. No clocks are compared.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import filelock

# All contenders must agree on this, so it cannot change between releases.
LEASE_SECONDS = 30.0
_TOUCHES_PER_LEASE = 30
_POLL_SECONDS = 0.05


class LockHeldError(TimeoutError):
    """Another process holds the lock. The message names both."""


class Lock:
    """Entering waits up to `patience` s for a live holder, and one lease for a dead or suspended one.

    It raises LockHeldError, or another OSError if the files cannot be made. `on_doubt` is told, once, when
    the wait is for a holder that shows no sign of life.
    """

    def __init__(self, file: Path, patience: float, on_doubt: Callable[[str], None] = lambda _: None) -> None:
        self._file, self._patience, self._on_doubt = file, patience, on_doubt
        self._lease_file = file.with_name(f"{file.name}.holder")
        self._flock = filelock.FileLock(file, fallback_to_soft=False, thread_local=False)
        self._lease = filelock.SoftFileLease(
            self._lease_file,
            lease_duration=LEASE_SECONDS,
            heartbeat_interval=LEASE_SECONDS / _TOUCHES_PER_LEASE,
            thread_local=False,
        )

    def __enter__(self) -> Self:
        deadline = time.monotonic() + self._patience
        with ExitStack() as held:
            try:
                held.enter_context(self._take_flock())
                held.enter_context(self._take_lease(deadline))
            except filelock.Timeout:
                raise LockHeldError(self.describe()) from None
            self._held = held.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):  # a lease that cannot be removed runs out
            self._held.close()

    def describe(self) -> str:
        owner = self._lease.owner
        holder = f"process {owner.pid} on {owner.hostname}" if owner else "another process"
        return f"{holder} holds the lock {self._file}"

    def was_taken_over(self) -> bool:
        """Possible only where `flock` does not work, after this process has stood still for a whole lease."""
        if owner := self._lease.owner:
            return owner.token != self._lease.token
        return not self._lease_file.exists()

    def _take_flock(self) -> ExitStack:
        held, pulse = ExitStack(), _Pulse(self._lease_file)

        def holder_is_suspended() -> bool:
            return pulse.silence() > LEASE_SECONDS

        try:
            held.enter_context(
                self._flock.acquire(self._patience, _POLL_SECONDS, cancel_check=holder_is_suspended)
            )
        except filelock.Timeout:
            raise
        except (OSError, NotImplementedError):
            pass  # the lease does the work alone, and reports a folder that cannot be written
        return held

    def _take_lease(self, deadline: float) -> filelock.AcquireReturnProxy:
        pulse, doubted = _Pulse(self._lease_file), False

        def give_up() -> bool:
            nonlocal doubted
            if pulse.silence() > LEASE_SECONDS / 10 and not doubted:
                doubted = True
                self._on_doubt(
                    f"{self.describe()}, but shows no sign of life. "
                    f"It will be taken over after {LEASE_SECONDS:g} s."
                )
            return pulse.seen and time.monotonic() > deadline

        return self._lease.acquire(self._patience + 2 * LEASE_SECONDS, _POLL_SECONDS, cancel_check=give_up)


class _Pulse:
    """Watches a lease for its holder's touches."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._touch, self._since = self._last_touch(), time.monotonic()
        self.seen = False

    def silence(self) -> float:
        """Seconds since a touch was last seen, or else since the watch began."""
        if (touch := self._last_touch()) not in (self._touch, None):
            self._touch, self._since, self.seen = touch, time.monotonic(), True
        return time.monotonic() - self._since

    def _last_touch(self) -> int | None:
        with suppress(OSError), self._file.open("rb"):  # opening makes NFS look again
            return self._file.stat().st_mtime_ns
        return None
