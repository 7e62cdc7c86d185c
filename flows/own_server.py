"""The process of ivp's own Prefect server, on loopback. It prints its address, and stops when its stdin closes.

The pipe closes however its parent ends, SIGKILL included, so no server is ever left behind.
"""

import gc
import os
import socket
import sys
import threading
import time

_SECONDS_TO_STOP = 1.5


def serve(scheduling: bool) -> None:
    # Callers queue on the socket until the server is ready, and no rival can take the port meanwhile.
    listener = socket.create_server(("127.0.0.1", 0))
    stopping = threading.Event()
    api = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_SERVER_UI_API_URL"] = api
    print(api, flush=True)
    os.dup2(2, 1)
    threading.Thread(target=_end_with_parent, args=[stopping], daemon=True).start()

    gc.disable()  # Imports make much for the collector to search and nothing for it to free.
    import uvicorn
    from prefect.server.api.server import create_app

    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=not scheduling, final=True), log_level="error"))
    gc.freeze()
    gc.enable()

    def stop() -> None:
        stopping.wait()
        server.should_exit = True

    threading.Thread(target=stop, daemon=True).start()
    server.run([listener])
    os._exit(0)


def _end_with_parent(stopping: threading.Event) -> None:
    os.read(0, 1)
    stopping.set()
    time.sleep(_SECONDS_TO_STOP)  # Prefect's services do not always stop when they are asked to.
    os._exit(0)


if __name__ == "__main__":
    serve("--scheduling" in sys.argv)
