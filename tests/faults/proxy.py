"""A TCP proxy in front of the tests' PostgreSQL, whose line can be cut."""

import socket
import threading
from contextlib import suppress

import sqlalchemy as sa


class Proxy:
    def __init__(self, database_url):
        url = sa.make_url(database_url)
        self._target = (url.host, url.port or 5432)
        self._listener = socket.create_server(("127.0.0.1", 0))
        plain = url.update_query_dict({"sslmode": "disable"})  # it must recognise a COMMIT
        here = plain.set(host="127.0.0.1", port=self._listener.getsockname()[1])
        self.url = here.render_as_string(hide_password=False)
        self._sockets, self._mutex = [], threading.Lock()
        self._down, self._at_commit = False, None
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Drop every connection, and each new one until `mend`."""
        with self._mutex:
            self._down, self._at_commit = True, None
            for each in self._sockets:
                _hang_up(each)
            self._sockets.clear()

    def cut_at_commit(self, delivered, following=b""):
        """Cut at the next COMMIT, either before it arrives or before its reply does.

        Only a connection that has sent `following` counts, so that a background commit need not.
        """
        self._following = following
        self._at_commit = "after" if delivered else "before"

    def mend(self):
        self._down = False

    def close(self):
        _hang_up(self._listener)
        self._listener.close()
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                with self._mutex:
                    if self._down:
                        near.close()
                        continue
                    far = socket.create_connection(self._target)
                    self._sockets += [near, far]
                threading.Thread(target=self._serve, args=[near, far], daemon=True).start()

    def _serve(self, near, far):
        with near, far:
            for each in (near, far):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            doomed = threading.Event()
            replies = threading.Thread(target=self._replies, args=[far, near, doomed], daemon=True)
            replies.start()
            chosen = False
            with suppress(OSError):
                while data := near.recv(1 << 16):
                    chosen = self._at_commit and (chosen or self._following in data)
                    if chosen and b"COMMIT\0" in data:
                        if self._at_commit == "before":
                            self.cut()
                            break
                        doomed.set()
                    far.sendall(data)
            _hang_up(far)
            replies.join()

    def _replies(self, far, near, doomed):
        with suppress(OSError):
            while data := far.recv(1 << 16):
                if doomed.is_set():
                    self.cut()
                    break
                near.sendall(data)
        _hang_up(near)


def _hang_up(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
