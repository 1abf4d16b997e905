//! `serve --config`: a TOML file whose keys are the flags. It sets their defaults, so flags and variables win.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use clap::{Arg, Command};
use otolith_lexicon::read_text;
use toml::Value;

/// As it would be written after the flag. A path is taken from the file's folder.
fn flag_value(flag: &Arg, value: &Value, folder: &Path) -> Result<String> {
    let is_path =
        flag.get_value_names().is_some_and(|names| names[0] == "FILE" || names[0] == "DIR");
    Ok(match value {
        Value::String(path) if is_path => folder.join(path).display().to_string(),
        Value::String(text) => {
            match text.strip_prefix("sqlite://").filter(|path| !path.starts_with(':')) {
                Some(path) => format!("sqlite://{}", folder.join(path).display()),
                None => text.clone(),
            }
        }
        Value::Boolean(_) | Value::Integer(_) | Value::Float(_) if !is_path => value.to_string(),
        Value::Array(items)
            if flag.get_value_delimiter().is_some() && items.iter().all(Value::is_str) =>
        {
            Vec::from_iter(items.iter().filter_map(Value::as_str)).join(",")
        }
        _ => bail!("it cannot be of the type {}", value.type_str()),
    })
}

fn with_defaults(mut serve: Command, text: &str, folder: &Path) -> Result<Command> {
    // The parser's own message quotes the line, which may hold a password.
    let table = text.parse::<toml::Table>().map_err(|error| {
        let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
        anyhow::anyhow!("line {}: {}", before.split(|&byte| byte == b'\n').count(), error.message())
    })?;
    let (plain, mut seen) = (serve.clone(), HashSet::new());
    for (key, value) in table {
        let name = key.to_lowercase().replace('_', "-");
        let Some(flag) =
            plain.get_arguments().find(|flag| flag.get_long() == Some(&name) && name != "config")
        else {
            bail!(
                "there is no key {key:?}: the keys are the flags in `otolith serve --help`, in no section"
            );
        };
        ensure!(seen.insert(name.clone()), "{key} is set twice");
        let value = flag_value(flag, &value, folder).with_context(|| key.clone())?;
        if let Err(error) =
            plain.clone().try_get_matches_from(["serve", &format!("--{name}={value}")])
        {
            let error = error.to_string();
            bail!(
                "{key}: {}",
                error.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ")
            );
        }
        let values = match flag.get_value_delimiter() {
            Some(comma) => value.split(comma).map(String::from).collect(),
            None => vec![value],
        };
        serve = serve.mut_arg(flag.get_id(), |flag| flag.default_values(values));
    }
    Ok(serve)
}

/// `otolith` with the defaults of `serve` taken from the file.
pub(crate) fn apply(otolith: Command, file: &Path) -> Result<Command> {
    let configured = || {
        let serve = otolith.find_subcommand("serve").context("there is no serve")?.clone();
        with_defaults(serve, &read_text(file)?, file.parent().unwrap_or(file))
    };
    let serve = configured().with_context(|| file.display().to_string())?;
    Ok(otolith.mut_subcommand("serve", |_| serve))
}

/// The address that `serve` would listen on with this file.
pub(crate) fn listen_address(file: &Path) -> Result<String> {
    let matches = apply(crate::command(), file)?.try_get_matches_from(["otolith", "serve"])?;
    let address = matches.subcommand().and_then(|(_, serve)| serve.get_one::<String>("listen"));
    address.cloned().context("there is no address")
}
