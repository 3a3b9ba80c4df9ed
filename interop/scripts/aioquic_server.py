"""An HTTP/3 file server with the WebTransport paths of interop/README.md. Its one argument is a JSON object."""

import asyncio
import json
import sys
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from aioquic.asyncio import serve
from aioquic.h3 import events
from aioquic.quic.connection import stream_is_unidirectional
from aioquic_common import (
    DRAIN_CAPSULE,
    Http3Protocol,
    close_capsule,
    configure,
    find_close_capsule,
    report,
    to_http_code,
)

job = json.loads(sys.argv[1])


class Server(Http3Protocol):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.requests = {}
        self.bodies = {}
        self.sessions = {}
        self.echo_streams = {}
        if job.get("clientCertificate"):
            self.ask_for_certificate()

    def ask_for_certificate(self):
        """aioquic has no option for it, but its TLS, which is made with the first packet, has a switch for tests."""
        initialize = self._quic._initialize

        def initialize_and_ask(peer_cid):
            initialize(peer_cid)
            self._quic.tls._request_client_certificate = True

        self._quic._initialize = initialize_and_ask

    def on_http(self, event):
        if isinstance(event, events.DatagramReceived):
            self.http.send_datagram(event.stream_id, event.data)
        elif isinstance(event, events.WebTransportStreamDataReceived):
            self.on_stream_data(event)
        elif isinstance(event, events.HeadersReceived):
            headers = {name.decode(): value.decode() for name, value in event.headers}
            self.bodies[event.stream_id] = bytearray()
            if headers[":method"] == "CONNECT":
                self.open_session(event.stream_id, headers)
            else:
                self.requests[event.stream_id] = headers
        elif isinstance(event, events.DataReceived):
            self.bodies[event.stream_id] += event.data
            self.check_for_close(event.stream_id)
        if getattr(event, "stream_ended", False) and event.stream_id in self.requests:
            self.respond(event.stream_id, self.requests.pop(event.stream_id), self.bodies.pop(event.stream_id))

    def respond(self, stream_id, headers, body):
        if job.get("keyUpdate") and stream_id == 0:
            asyncio.get_running_loop().create_task(self.update_keys())
        file = Path(job["root"]) / Path(urlsplit(headers[":path"]).path).name
        if headers[":method"] == "PUT":
            file.write_bytes(body)
            status, content = 201, b""
        else:
            status, content = (200, file.read_bytes()) if file.is_file() else (404, b"")
        fields = {":status": str(status), "content-length": str(len(content))}
        fields["x-echo"] = urlsplit(headers[":path"]).query
        self.http.send_headers(stream_id, [(name.encode(), value.encode()) for name, value in fields.items()])
        self.http.send_data(stream_id, content, end_stream=True)

    async def update_keys(self):
        # RFC 9001 §6.1: not before the handshake is confirmed.
        await self.ping()
        self.request_key_update()

    def open_session(self, session_id, headers):
        url = urlsplit(headers[":path"])
        if url.path not in ("/echo", "/open", "/close", "/drain"):
            self.http.send_headers(session_id, [(b":status", b"404")], end_stream=True)
            return
        fields = [(b":status", b"200"), (b"sec-webtransport-http3-draft", b"draft02")]
        if "wt-available-protocols" in headers:
            fields.append((b"wt-protocol", headers["wt-available-protocols"].split(",")[-1].strip().encode()))
        self.http.send_headers(session_id, fields)
        self.sessions[session_id] = url
        if url.path == "/drain":
            self.http.send_data(session_id, DRAIN_CAPSULE, end_stream=False)
        if url.path == "/open":
            self.open_stream(session_id, unidirectional=False)

    def check_for_close(self, session_id):
        close = session_id in self.sessions and find_close_capsule(self.bodies[session_id])
        if close:
            report("closed", **close)
            del self.sessions[session_id]
            self.http.send_data(session_id, b"", end_stream=True)

    def on_stream_data(self, event):
        url = self.sessions.get(event.session_id)
        if url is None:
            return
        if url.path == "/close":
            query = dict(parse_qsl(url.query))
            del self.sessions[event.session_id]
            self.http.send_data(event.session_id, close_capsule(int(query["code"]), query["reason"]), end_stream=True)
            return
        target = event.stream_id
        if stream_is_unidirectional(target):
            if target not in self.echo_streams:
                self.echo_streams[target] = self.open_stream(event.session_id, unidirectional=True)
            target = self.echo_streams[target]
        self._quic.send_stream_data(target, event.data, event.stream_ended)

    def on_reset(self, stream_id, code):
        if code >= 0 and not stream_is_unidirectional(stream_id):
            self._quic.reset_stream(stream_id, to_http_code(code + 1))


async def main():
    configuration = configure(job, is_client=False)
    configuration.load_cert_chain(job["certFile"], job["keyFile"])
    tickets = {}
    await serve(
        job["host"],
        job["port"],
        configuration=configuration,
        create_protocol=Server,
        retry=job.get("retry", False),
        session_ticket_handler=lambda ticket: tickets.update({ticket.ticket: ticket}),
        session_ticket_fetcher=lambda label: tickets.pop(label, None),
    )
    await asyncio.Future()


asyncio.run(main())
