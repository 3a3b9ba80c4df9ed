"""What the aioquic client and server share. aioquic has no capsules and no stream codes, so those are written here."""

import json
import os

from aioquic.asyncio import QuicConnectionProtocol
from aioquic.buffer import Buffer, BufferReadError, encode_uint_var
from aioquic.h3.connection import H3_ALPN, FrameType, H3Connection
from aioquic.quic import events
from aioquic.quic.configuration import QuicConfiguration
from aioquic.tls import CipherSuite

CLOSE_SESSION = 0x2843
DRAIN_CAPSULE = encode_uint_var(0x78AE) + encode_uint_var(0)
FIRST_STREAM_CODE = 0x52E4A40FA8DB


def report(event, **fields):
    print(json.dumps({"event": event, **fields}, separators=(",", ":")), flush=True)


def to_http_code(code):
    return FIRST_STREAM_CODE + code + code // 0x1E


def from_http_code(code):
    shifted = code - FIRST_STREAM_CODE
    return shifted - shifted // 0x1F


def close_capsule(code, reason):
    value = code.to_bytes(4, "big") + reason.encode()
    return encode_uint_var(CLOSE_SESSION) + encode_uint_var(len(value)) + value


def find_close_capsule(data):
    """The close code and reason in the bytes of a CONNECT stream so far, or None."""
    buffer = Buffer(data=bytes(data))
    try:
        while True:
            kind = buffer.pull_uint_var()
            value = buffer.pull_bytes(buffer.pull_uint_var())
            if kind == CLOSE_SESSION:
                return {"closeCode": int.from_bytes(value[:4], "big"), "reason": value[4:].decode()}
    except BufferReadError:
        return None


def configure(job, is_client):
    configuration = QuicConfiguration(
        is_client=is_client, alpn_protocols=job.get("alpn", H3_ALPN), max_datagram_frame_size=65536
    )
    if "versions" in job:
        configuration.supported_versions = job["versions"]
    if "idleTimeout" in job:
        configuration.idle_timeout = job["idleTimeout"] / 1000
    if "cipher" in job:
        configuration.cipher_suites = [CipherSuite[job["cipher"].removeprefix("TLS_")]]
    if "SSLKEYLOGFILE" in os.environ:
        configuration.secrets_log_file = open(os.environ["SSLKEYLOGFILE"], "a")
    return configuration


class Http3Protocol(QuicConnectionProtocol):
    """Passes HTTP/3 events to `on_http` and stream resets to `on_reset`."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.http = H3Connection(self._quic, enable_webtransport=True) if self._quic.configuration.is_client else None
        self.ended_streams = set()

    def open_stream(self, session_id, unidirectional):
        stream_id = self.http.create_webtransport_stream(session_id, unidirectional)
        if not unidirectional:
            # aioquic would read what comes back on its own stream as HTTP/3 frames.
            stream = self.http._get_or_create_stream(stream_id)
            stream.frame_type, stream.session_id = FrameType.WEBTRANSPORT_STREAM, session_id
        return stream_id

    def quic_event_received(self, event):
        if isinstance(event, events.ProtocolNegotiated) and self.http is None:
            self.http = H3Connection(self._quic, enable_webtransport=True)
        elif isinstance(event, events.HandshakeCompleted):
            report("handshake", resumed=event.session_resumed, earlyData=event.early_data_accepted)
        elif isinstance(event, events.ConnectionTerminated):
            report("terminated", code=event.error_code, reason=event.reason_phrase)
        elif isinstance(event, events.StreamReset):
            self.on_reset(event.stream_id, from_http_code(event.error_code))
        elif isinstance(event, events.StreamDataReceived) and event.end_stream:
            # aioquic reports the end again for each copy of the last frame.
            if event.stream_id in self.ended_streams:
                return
            self.ended_streams.add(event.stream_id)
        for http_event in self.http.handle_event(event) if self.http else []:
            self.on_http(http_event)
