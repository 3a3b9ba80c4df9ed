//! The WebTransport paths of interop/README.md, as far as wtransport has calls for them.

use std::net::SocketAddr;
use std::time::Duration;

use serde_json::{Value, json};
use wtransport::endpoint::IncomingSession;
use wtransport::error::ConnectionError;
use wtransport::{Connection, Endpoint, RecvStream, SendStream, ServerConfig};

use crate::{Result, codes, report, text, tls};

pub async fn run(job: &Value) -> Result<()> {
    let address = text(job, "address").parse()?;
    let mut builder = ServerConfig::builder()
        .with_bind_address(address)
        .with_custom_tls(tls::for_server(job)?);
    if let Some(timeout) = job["idleTimeout"].as_u64() {
        builder = builder.max_idle_timeout(Some(Duration::from_millis(timeout)))?;
    }
    let mut config = builder.build();
    if let (true, SocketAddr::V4(own)) = (job["preferredAddress"] == true, address) {
        // The client knows only the relay's address.
        config.quic_config_mut().preferred_address_v4(Some(own));
    }
    let endpoint = Endpoint::server(config)?;
    let updates_keys = job["keyUpdate"] == true;
    loop {
        let incoming = endpoint.accept().await;
        if job["retry"] == true && !incoming.remote_address_validated() {
            incoming.retry();
            continue;
        }
        tokio::spawn(async move {
            if let Err(error) = serve(incoming, updates_keys).await {
                report("ended", json!({ "reason": error.to_string() }));
            }
        });
    }
}

async fn serve(incoming: IncomingSession, updates_keys: bool) -> Result<()> {
    let request = incoming.await?;
    let opens_stream = request.path() == "/open";
    if !opens_stream && request.path() != "/echo" {
        request.not_found().await;
        return Ok(());
    }
    let offered = request.headers().get("wt-available-protocols");
    let choice = offered
        .and_then(|list| list.rsplit(',').next())
        .map(|last| ("wt-protocol", last.trim().to_owned()));
    let session = request.accept_with_headers(choice).await?;
    if updates_keys {
        session.quic_connection().force_key_update();
    }
    if opens_stream {
        let (to, from) = session.open_bi().await?.await?;
        tokio::spawn(echo(from, to));
    }
    match echo_session(&session).await {
        Err(ConnectionError::ApplicationClosed(close)) => {
            let reason = String::from_utf8_lossy(close.reason());
            report(
                "closed",
                json!({ "closeCode": close.code().into_inner(), "reason": reason }),
            );
            Ok(())
        }
        other => Ok(other?),
    }
}

async fn echo_session(session: &Connection) -> std::result::Result<(), ConnectionError> {
    loop {
        tokio::select! {
            stream = session.accept_bi() => {
                let (to, from) = stream?;
                tokio::spawn(echo(from, to));
            }
            stream = session.accept_uni() => {
                let (from, session) = (stream?, session.clone());
                tokio::spawn(async move { echo(from, session.open_uni().await?.await?).await });
            }
            datagram = session.receive_datagram() => {
                // A datagram may be lost.
                let _ = session.send_datagram(datagram?.payload());
            }
        }
    }
}

async fn echo(mut from: RecvStream, mut to: SendStream) -> Result<()> {
    let mut buffer = vec![0; 65_536];
    loop {
        match from.read(&mut buffer).await {
            Ok(Some(size)) => to.write_all(&buffer[..size]).await?,
            Ok(None) => return Ok(to.finish().await?),
            Err(error) => return Ok(to.reset(codes::to_http(codes::of_reset(&error).unwrap_or(0) + 1))?),
        }
    }
}
