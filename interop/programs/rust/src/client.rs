//! The scenarios of scripts/session-scenarios.js.

use std::net::SocketAddr;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use wtransport::error::{ConnectingError, ConnectionError};
use wtransport::{ClientConfig, Connection, Endpoint, RecvStream, SendStream, VarInt};

use crate::{Result, codes, list, report, text, tls};

const H3_NO_ERROR: VarInt = VarInt::from_u32(0x100);
const SECOND: Duration = Duration::from_secs(1);

pub async fn run(job: &Value) -> Result<()> {
    let config = ClientConfig::builder()
        .with_bind_address(SocketAddr::new(text(job, "host").parse()?, 0))
        .with_custom_tls(tls::for_client(job)?)
        .build();
    let endpoint = Endpoint::client(config)?;
    let tasks = list(job, "tasks");
    let mut results = Vec::new();
    for task in tasks {
        let session = match endpoint.connect(text(task, "url")).await {
            Err(ConnectingError::SessionRejected) if task["scenario"] == "connect" => {
                results.push(json!({ "ready": false }));
                continue;
            }
            other => other?,
        };
        if job["keyUpdate"] == true {
            // RFC 9001 §6.1: not before the handshake is confirmed, which an echo shows.
            let (to, from) = session.open_bi().await?.await?;
            echo(to, from, vec![0]).await?;
            session.quic_connection().force_key_update();
        }
        results.push(run_scenario(&session, task).await?);
        if results.len() < tasks.len() {
            // Tickets and tokens may trail the echo.
            sleep(SECOND).await;
        }
        session.close(H3_NO_ERROR, b"");
    }
    report("results", json!({ "results": results }));
    endpoint.wait_idle().await;
    Ok(())
}

async fn run_scenario(session: &Connection, task: &Value) -> Result<Value> {
    let payloads = list(task, "payloads").iter().map(payload);
    let mut hashes = Vec::new();
    match text(task, "scenario") {
        "connect" => return Ok(json!({ "ready": true })),
        scenario @ ("bidirectional" | "drain") => {
            if scenario == "drain" {
                // wtransport shows no drain. The first echo comes after the capsule, and the session must go on.
                open_live_stream(session).await?;
            }
            let mut echoes = Vec::new();
            for bytes in payloads {
                let (to, from) = session.open_bi().await?.await?;
                echoes.push(tokio::spawn(echo(to, from, bytes)));
            }
            for echo in echoes {
                hashes.push(echo.await??);
            }
        }
        "incomingBidirectional" => {
            for bytes in payloads {
                let (to, from) = session.accept_bi().await?;
                hashes.push(echo(to, from, bytes).await?);
            }
        }
        "unidirectional" => {
            for bytes in payloads {
                let to = session.open_uni().await?.await?;
                let reading = async { read_hash(session.accept_uni().await?).await };
                hashes.push(tokio::try_join!(reading, write(to, bytes))?.0);
            }
        }
        "datagrams" => {
            for bytes in payloads {
                hashes.push(echo_datagram(session, &bytes).await?);
            }
        }
        "reset" => {
            let (mut to, mut from) = open_live_stream(session).await?;
            to.reset(codes::to_http(task["code"].as_u64().unwrap_or(0)))?;
            let code = from.read(&mut [0]).await.err().as_ref().and_then(codes::of_reset);
            return Ok(json!({ "streamErrorCode": code }));
        }
        "awaitClose" => {
            let (mut to, _from) = session.open_bi().await?.await?;
            to.write_all(&[0]).await?;
            // `closed()` would show only how the QUIC connection ended.
            let Err(ConnectionError::ApplicationClosed(close)) = session.accept_uni().await else {
                return Err("The session did not end with a close".into());
            };
            let reason = String::from_utf8_lossy(close.reason());
            return Ok(json!({ "closeCode": close.code().into_inner(), "reason": reason }));
        }
        other => return Err(format!("There is no scenario {other}").into()),
    }
    Ok(hashes.into())
}

fn payload(spec: &Value) -> Vec<u8> {
    let number = |name: &str| spec[name].as_u64().unwrap_or(0) as u32;
    let mut state = number("seed") + 1;
    let next = |_| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (state >> 24) as u8
    };
    (0..number("size")).map(next).collect()
}

fn hash_of(bytes: &[u8]) -> Value {
    let digest = ring::digest::digest(&ring::digest::SHA256, bytes);
    json!({ "hash": digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect::<String>() })
}

async fn read_hash(mut from: RecvStream) -> Result<Value> {
    Ok(hash_of(&from.quic_stream_mut().read_to_end(usize::MAX).await?))
}

async fn write(mut to: SendStream, bytes: Vec<u8>) -> Result<()> {
    to.write_all(&bytes).await?;
    Ok(to.finish().await?)
}

async fn echo(to: SendStream, from: RecvStream, bytes: Vec<u8>) -> Result<Value> {
    Ok(tokio::try_join!(read_hash(from), write(to, bytes))?.0)
}

/// Sends again after a second without the echo, and passes over late echoes of earlier datagrams.
async fn echo_datagram(session: &Connection, bytes: &[u8]) -> Result<Value> {
    loop {
        session.send_datagram(bytes)?;
        while let Ok(datagram) = timeout(SECOND, session.receive_datagram()).await {
            let echo = datagram?.payload();
            if echo == bytes {
                return Ok(hash_of(&echo));
            }
        }
    }
}

/// Waits for a first echo, so that the server is known to have the stream.
async fn open_live_stream(session: &Connection) -> Result<(SendStream, RecvStream)> {
    let (mut to, mut from) = session.open_bi().await?.await?;
    to.write_all(&[0]).await?;
    from.read_exact(&mut [0]).await?;
    Ok((to, from))
}
