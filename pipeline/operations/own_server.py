"""The Prefect server that `serve` starts on loopback when none is configured. Run as a module, this is that server."""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from filelock import FileLock, Timeout

from spacecraft.errors import SunlineError

START_SECONDS = 180
"""Prefect's own 20 s runs out on a busy machine."""

USUAL_PORT = 4200
_HOST = "127.0.0.1"
_REVIVAL_SECONDS = 1.0
_DEFAULTS = {
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}


def running_server(workspace: Path) -> str | None:
    """The API of a server that `serve` keeps for this workspace, if one is up on this machine."""
    for path in sorted(workspace.glob("serve/*/port")):
        with suppress(OSError, ValueError):  # It is just starting or stopping.
            host, _, port = path.read_text().rpartition(":")
            if _is_held(path.with_name("serve.lock")) and host == socket.gethostname() and _answers(int(port)):
                return _api(int(port))
    return None


def _is_held(lock: Path) -> bool:
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True


@contextmanager
def own_server(folder: Path, port: int | None) -> Iterator[str]:
    """Gives its API's address. Its database stays in the folder, with the history of runs and any automations."""
    port = _free_port(port)
    (folder / "server.log").write_text("")
    server, is_over = _start(folder, port), threading.Event()

    def revive() -> None:
        nonlocal server
        while not is_over.wait(_REVIVAL_SECONDS):
            if server.poll() is not None:
                logging.getLogger("sunline").warning("The Prefect server died, and is started again")
                server.communicate()
                server = _start(folder, port)

    keeper = threading.Thread(target=revive, daemon=True)
    try:
        deadline = time.monotonic() + START_SECONDS
        while not _answers(port):
            if server.poll() is not None or time.monotonic() > deadline:
                raise SunlineError(f"The Prefect server did not start. See {folder / 'server.log'}.")
            time.sleep(0.2)
        (folder / "port").write_text(f"{socket.gethostname()}:{port}")
        keeper.start()
        yield _api(port)
    finally:
        is_over.set()
        if keeper.is_alive():
            keeper.join()
        (folder / "port").unlink(missing_ok=True)
        try:
            server.communicate(timeout=15)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()


def _start(folder: Path, port: int) -> subprocess.Popen[bytes]:
    own = {
        "PREFECT_API_URL": _api(port),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{folder / 'prefect.db'}",
    }
    environment = {key: value for key, value in (_DEFAULTS | os.environ | own).items() if key != "SUNLINE_DATABASE_URL"}
    with (folder / "server.log").open("a") as messages:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port)],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=messages,
            stderr=messages,
            start_new_session=True,  # Ctrl-C must not stop it before the runs that report to it.
        )


def _api(port: int) -> str:
    return f"http://{_HOST}:{port}/api"


def _free_port(wanted: int | None) -> int:
    for port in (USUAL_PORT, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((_HOST, port)) as trial:
                return int(trial.getsockname()[1])
        except OSError as error:
            reason = os.strerror(error.errno or 0)
    raise SunlineError(f"Prefect cannot have port {wanted}: {reason}. Choose another --port.")


def _answers(port: int) -> bool:
    connection = HTTPConnection(_HOST, port, timeout=10)
    try:
        connection.request("GET", "/api/health")
        return connection.getresponse().status in (200, 401)
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _run(port: int) -> None:
    """Until its standard input closes, which it does even if `serve` is killed."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
    import uvicorn

    app = "prefect.server.api.server:create_app"
    uvicorn.run(app, factory=True, host=_HOST, port=port, log_level="warning", timeout_graceful_shutdown=3)


if __name__ == "__main__":
    _run(int(sys.argv[1]))
