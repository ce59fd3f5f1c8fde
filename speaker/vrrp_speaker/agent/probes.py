"""One try of a health check. It raises `Failed`, `NotMade` or `OSError`, and can be cancelled."""

import asyncio
import fcntl
import re
import socket
import ssl
import struct
from contextlib import suppress
from functools import cache
from pathlib import Path

from vrrp_speaker.agent.plan import CheckConfig, HttpCheck, LinkCheck, ProgramCheck, TcpCheck
from vrrp_speaker.agent.tasks import on_a_thread
from vrrp_speaker.callouts.outcome import NoAnswer
from vrrp_speaker.callouts.program import Program
from vrrp_speaker.kernel.view import name_of_link

_SIOCGIFFLAGS, _UP_AND_RUNNING = 0x8913, 0x41
_LONGEST_NAME = 15


class Failed(Exception):
    pass


def describe(check: CheckConfig) -> str:
    match check:
        case LinkCheck(name=subject) | ProgramCheck(program=subject):
            return f"{check.kind} {subject}"
        case _:
            return f"{check.kind} port {check.port}"


async def run(check: CheckConfig, program_dir: Path | None) -> None:
    match check:
        case LinkCheck():
            _link(check.name)
        case ProgramCheck():
            await _program(check, program_dir)
        case _:
            await _connect(check)


def _link(name: str) -> None:
    # This call takes no lock, but knows a link only by a short name, which it cuts at a colon.
    short = name if len(name) <= _LONGEST_NAME else ""
    if not short or ":" in name:
        short = name_of_link(name) or short
    with socket.socket(type=socket.SOCK_DGRAM) as any_socket:
        answer = fcntl.ioctl(any_socket, _SIOCGIFFLAGS, struct.pack("16s24x", short.encode()))
    if struct.unpack_from("H", answer, 16)[0] & _UP_AND_RUNNING != _UP_AND_RUNNING:
        raise Failed("it is down")


@cache
def _trusting() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


async def _connect(check: TcpCheck | HttpCheck) -> None:
    host, port = check.host, check.port
    tls = _trusting() if isinstance(check, HttpCheck) and check.scheme == "HTTPS" else None
    reader, writer = await asyncio.open_connection(host, port, ssl=tls)
    try:
        if isinstance(check, HttpCheck):
            authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
            headers = f"Host: {authority}\r\nUser-Agent: kube-vrrp\r\nConnection: close\r\n"
            writer.write(f"GET {check.path} HTTP/1.1\r\n{headers}\r\n".encode())
            if not (status := re.match(rb"HTTP/1\.\d (\d{3})", await _first_bytes(reader))):
                raise Failed("the answer is not HTTP")
            if not 200 <= int(status[1]) < 400:
                raise Failed(f"status {int(status[1])}")
            # Hanging up on the rest would fill the server's log with resets.
            with suppress(OSError):
                await asyncio.wait_for(reader.read(1 << 16), 0.05)
    finally:
        writer.close()


async def _first_bytes(reader: asyncio.StreamReader) -> bytes:
    try:
        return await reader.readexactly(len("HTTP/1.1 200"))
    except asyncio.IncompleteReadError:
        return b""


async def _program(check: ProgramCheck, program_dir: Path | None) -> None:
    try:
        program = Program(program_dir, check.program)
        answer = await on_a_thread(lambda: program.run(check.args, b"", check.timeout))
    except NoAnswer:
        raise TimeoutError from None
    if answer.status:
        raise Failed(f"exit status {answer.status}")
