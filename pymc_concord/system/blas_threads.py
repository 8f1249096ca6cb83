"""Holds BLAS to one thread, for any number of fits that overlap."""

import threading

from threadpoolctl import threadpool_limits


class _OneThread:
    """A context in which BLAS has one thread.

    The limit is the whole process's, so the first to enter sets it and the last one lifts it.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limits = threadpool_limits(1, "blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limits.restore_original_limits()


one_blas_thread = _OneThread()
