use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use ureq::tls::TlsConfig;

use crate::config_file;
use crate::serve::DEFAULT_ADDRESS;

#[derive(clap::Args)]
pub(crate) struct Health {
    /// As the server has it [default: the config's, or 127.0.0.1:8080]
    #[arg(long, env = "OTOLITH_LISTEN", value_name = "ADDRESS")]
    listen: Option<String>,
    /// The server's config file
    #[arg(long, env = "OTOLITH_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Health {
    pub(crate) fn run(self) -> Result<()> {
        let configured = self.config.as_deref().map(config_file::listen_address).transpose()?;
        let listen = self.listen.or(configured).unwrap_or(DEFAULT_ADDRESS.into());
        let address = match listen.rsplit_once(':') {
            Some(("0.0.0.0", port)) => format!("127.0.0.1:{port}"),
            Some(("[::]", port)) => format!("[::1]:{port}"),
            _ => listen,
        };
        otolith_service::use_ring();
        // The certificate is for the server's public name, and nothing secret is sent.
        let tls = TlsConfig::builder().disable_verification(true).build();
        let config = ureq::Agent::config_builder().proxy(None).tls_config(tls);
        let agent = config.timeout_global(Some(Duration::from_secs(2))).build().new_agent();
        let ask = |scheme| agent.get(format!("{scheme}://{address}/readyz")).call();
        let answer = ask("http").or_else(|error| match error {
            ureq::Error::StatusCode(_) | ureq::Error::Timeout(_) => Err(error),
            _ => ask("https"),
        });
        answer.map(drop).with_context(|| format!("{address} is not ready"))
    }
}
