"""Make Ctrl-C end the command soon, whatever it is doing.

Python raises KeyboardInterrupt only between its own steps, and a solver, a compiler or a large
union of polygons can stay in one step for many seconds. Saving survives a kill, so if the command
has not ended by itself after a moment, the process just exits.
"""

import os
import signal
import socket
import sys
import threading
import time

_GRACE_S = 1.5
_INTERRUPTED = 130
_SHOW_CURSOR = b"\x1b[?25h\n"


def watch_for_interrupt() -> None:
    """Start the watch, for the rest of the process."""
    if threading.current_thread() is threading.main_thread():
        heard, told = socket.socketpair()
        told.setblocking(False)
        signal.set_wakeup_fd(told.detach(), warn_on_full_buffer=False)
        threading.Thread(target=_watch, args=[heard], name="geoplan-ctrl-c", daemon=True).start()


def _watch(heard: socket.socket) -> None:
    while signal.SIGINT not in heard.recv(64):
        pass
    time.sleep(_GRACE_S)
    if sys.stderr.isatty():  # The progress bar hides it.
        os.write(sys.stderr.fileno(), _SHOW_CURSOR)
    os._exit(_INTERRUPTED)
