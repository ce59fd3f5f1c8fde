"""The kubelet's probes, on loopback."""

import asyncio
from collections.abc import Callable
from contextlib import closing, suppress

from vrrp_api.problems import Problem, Refused


async def serve(port: int, ready: Callable[[], bool]) -> asyncio.Server:
    """Raises `Refused`."""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        unfinished = (OSError, asyncio.IncompleteReadError, asyncio.LimitOverrunError)
        with closing(writer), suppress(*unfinished):
            request = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), 5)
            if request.startswith(b"GET /healthz "):
                status = b"200 OK"
            elif request.startswith(b"GET /readyz "):
                status = b"200 OK" if ready() else b"503 Service Unavailable"
            else:
                status = b"404 Not Found"
            writer.write(b"HTTP/1.1 %s\r\nContent-Length: 0\r\nConnection: close\r\n\r\n" % status)

    try:
        return await asyncio.start_server(answer, "127.0.0.1", port)
    except OSError as error:
        raise Refused(Problem(f"--health-port {port}", str(error.strerror))) from None
