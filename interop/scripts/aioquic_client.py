"""The client of the matrix on aioquic. Its one argument names a JSON file with `rounds` of requests, or `tasks`."""

import asyncio
import hashlib
import json
import sys
from collections import defaultdict
from pathlib import Path
from urllib.parse import urlsplit

from aioquic.h3 import events
from aioquic.quic.connection import QuicConnection
from aioquic.quic.events import ConnectionTerminated
from aioquic_common import (
    DRAIN_CAPSULE,
    Http3Protocol,
    close_capsule,
    configure,
    find_close_capsule,
    report,
    to_http_code,
)

job = json.loads(Path(sys.argv[1]).read_text())
origin = urlsplit(job["origin"])
remembered = {}


def payload(size, seed):
    """The same bytes as in session-scenarios.js."""
    data, state = bytearray(size), seed + 1
    for index in range(size):
        state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
        data[index] = state >> 24
    return bytes(data)


def hash_of(data):
    return {"hash": hashlib.sha256(data).hexdigest()}


class Incoming:
    def __init__(self):
        self.headers = None
        self.data = bytearray()
        self.ended = False
        self.reset_code = None


class Client(Http3Protocol):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.incoming = defaultdict(Incoming)
        self.datagrams = []
        self.is_over = False

    def quic_event_received(self, event):
        super().quic_event_received(event)
        self.is_over |= isinstance(event, ConnectionTerminated)

    def on_http(self, event):
        if isinstance(event, events.DatagramReceived):
            self.datagrams.append(event.data)
            return
        stream = self.incoming[event.stream_id]
        stream.ended |= event.stream_ended
        if isinstance(event, events.HeadersReceived):
            stream.headers = {name.decode(): value.decode() for name, value in event.headers}
        else:
            stream.data += event.data

    def on_reset(self, stream_id, code):
        self.incoming[stream_id].reset_code = code

    async def until(self, probe):
        self.transmit()
        while not (value := probe()):
            if self.is_over:
                raise ConnectionError("The connection ended")
            await asyncio.sleep(0.003)
        return value

    async def bind(self):
        """Takes a new local port. On a live connection that is a migration."""
        await self._loop.create_datagram_endpoint(lambda: self, local_addr=(origin.hostname, 0))

    async def act_midway(self):
        await self.until(lambda: sum(len(stream.data) for stream in self.incoming.values()) > 50_000)
        if job.get("keyUpdate"):
            self.request_key_update()
        if job.get("migrate"):
            await self.bind()
            self.change_connection_id()

    def send_request(self, method, path, extra=(), end_stream=False):
        stream_id = self._quic.get_next_available_stream_id()
        fields = [(":method", method), (":scheme", "https"), (":authority", origin.netloc), (":path", path), *extra]
        self.http.send_headers(stream_id, [(name.encode(), value.encode()) for name, value in fields], end_stream)
        return stream_id

    async def fetch(self, requests):
        # Its QPACK encoder uses the dynamic table only once the server's SETTINGS are here.
        await self.until(lambda: self.http.received_settings or job.get("earlyData"))
        streams = []
        for request in requests:
            if "pause" in request:
                self.transmit()
                await asyncio.sleep(request["pause"] / 1000)
            upload = request.get("upload")
            stream_id = self.send_request("PUT" if upload else "GET", request["path"], end_stream=not upload)
            if upload:
                self.http.send_data(stream_id, Path(upload).read_bytes(), end_stream=True)
            streams.append(self.incoming[stream_id])
        await self.until(lambda: all(stream.ended for stream in streams))
        return [{**hash_of(stream.data), "echo": stream.headers.get("x-echo")} for stream in streams]

    async def echo(self, data, send_on, receive_on):
        self._quic.send_stream_data(send_on, data, end_stream=True)
        await self.until(lambda: self.incoming[receive_on].ended)
        return hash_of(self.incoming[receive_on].data)

    async def open_live_stream(self, session_id):
        stream_id = self.open_stream(session_id, unidirectional=False)
        self._quic.send_stream_data(stream_id, b"\0")
        await self.until(lambda: self.incoming[stream_id].data or self.incoming[session_id].data)
        return stream_id

    async def request_session(self, task):
        await self.until(lambda: self.http.received_settings)
        fields = [(":protocol", "webtransport"), ("sec-webtransport-http3-draft02", "1")]
        if "protocols" in task:
            fields.append(("wt-available-protocols", ", ".join(map(json.dumps, task["protocols"]))))
        session_id = self.send_request("CONNECT", task["url"].removeprefix(job["origin"]), fields)
        return session_id, await self.until(lambda: self.incoming[session_id].headers)

    async def run_scenario(self, task):
        session_id, headers = await self.request_session(task)
        if headers[":status"] != "200":
            return {"ready": False}
        if task["scenario"] == "connect":
            return {"ready": True, "protocol": json.loads(headers.get("wt-protocol", '""'))}
        if task["scenario"] == "pooled":
            sessions = [session_id] + [(await self.request_session(task))[0] for _ in task["payloads"][1:]]
            return [await self.echo_bidirectional(it, payload(**spec)) for it, spec in zip(sessions, task["payloads"])]
        if task["payloads"]:
            echo = getattr(self, "echo_" + task["scenario"])
            return [await echo(session_id, payload(**spec)) for spec in task["payloads"]]
        stream_id = await self.open_live_stream(session_id)
        if task["scenario"] == "reset":
            self._quic.reset_stream(stream_id, to_http_code(task["code"]))
            await self.until(lambda: self.incoming[stream_id].reset_code is not None)
            return {"streamErrorCode": self.incoming[stream_id].reset_code}
        if task["scenario"] == "close":
            self.http.send_data(session_id, close_capsule(*task["info"].values()), end_stream=True)
            await self.until(lambda: self.incoming[session_id].ended)
            return task["info"]
        return await self.until(lambda: find_close_capsule(self.incoming[session_id].data))

    async def echo_bidirectional(self, session_id, data):
        stream_id = self.open_stream(session_id, unidirectional=False)
        return await self.echo(data, stream_id, stream_id)

    async def echo_drain(self, session_id, data):
        await self.until(lambda: DRAIN_CAPSULE in self.incoming[session_id].data)
        return await self.echo_bidirectional(session_id, data)

    async def echo_incomingBidirectional(self, _session_id, data):
        first_of_server = 1
        await self.until(lambda: first_of_server in self._quic._streams)
        return await self.echo(data, first_of_server, first_of_server)

    async def echo_unidirectional(self, session_id, data):
        known = set(self.incoming)
        self._quic.send_stream_data(self.open_stream(session_id, unidirectional=True), data, end_stream=True)
        [stream] = await self.until(lambda: [it for key, it in self.incoming.items() if key not in known and it.ended])
        return hash_of(stream.data)

    async def echo_datagrams(self, session_id, data):
        self.http.send_datagram(session_id, data)
        await self.until(lambda: self.datagrams)
        return hash_of(self.datagrams.pop())


async def on_new_connection(action):
    configuration = configure(job, is_client=True)
    configuration.server_name = origin.hostname
    configuration.load_verify_locations(job["caFile"])
    if "certFile" in job:
        configuration.load_cert_chain(job["certFile"], job["keyFile"])
    if job.get("resume"):
        configuration.session_ticket = remembered.get("ticket")
        configuration.token = remembered.get("token", b"")
    client = Client(
        QuicConnection(
            configuration=configuration,
            session_ticket_handler=lambda ticket: remembered.update(ticket=ticket),
            token_handler=lambda token: remembered.update(token=token),
        )
    )
    await client.bind()
    address = (origin.hostname, origin.port, 0, 0) if ":" in origin.hostname else (origin.hostname, origin.port)
    client.connect(address, transmit=False)
    midway = asyncio.create_task(client.act_midway())
    result = await action(client)
    await client.until(lambda: "ticket" in remembered or not job.get("resume"))
    midway.cancel()
    client.close(error_code=0x100)
    return result


async def main():
    results = [await on_new_connection(lambda client: client.fetch(it)) for it in job.get("rounds", [])]
    results += [await on_new_connection(lambda client: client.run_scenario(it)) for it in job.get("tasks", [])]
    report("results", results=results)


asyncio.run(main())
