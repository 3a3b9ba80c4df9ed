//! The wtransport peer of the matrix. Usage: wtransport-peer client|server JOB.json

mod client;
mod codes;
mod server;
mod tls;

use serde_json::Value;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Prints one line for the matrix, which looks for the event's name at its start.
fn report(event: &str, fields: Value) {
    println!("{{\"event\":\"{event}\",{}", &fields.to_string()[1..]);
}

fn text<'a>(job: &'a Value, name: &str) -> &'a str {
    job[name].as_str().unwrap_or_default()
}

fn list<'a>(job: &'a Value, name: &str) -> &'a [Value] {
    job[name].as_array().map_or(&[], Vec::as_slice)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, role, file] = arguments.as_slice() else {
        return Err("Usage: wtransport-peer client|server JOB.json".into());
    };
    let job = serde_json::from_slice(&std::fs::read(file)?)?;
    match role.as_str() {
        "client" => client::run(&job).await,
        "server" => server::run(&job).await,
        _ => Err("The role is client or server".into()),
    }
}
