//! What a user may have meant by a word that is no subcommand.

use std::path::Path;

use clap::error::{ContextKind, ContextValue};

use crate::text::shown;

/// Adds what clap misses: a slip in a short word, and a program in the subcommand's place.
pub(crate) fn add(error: &mut clap::Error, command: &clap::Command) {
    let Some(ContextValue::String(word)) = error.get(ContextKind::InvalidSubcommand).cloned()
    else {
        return;
    };
    let names = command.get_subcommands().map(clap::Command::get_name);
    let near = names.filter(|name| strsim::osa_distance(name, &word.to_lowercase()) <= 1);
    let near: Vec<_> = near.map(str::to_owned).collect();
    if word.contains('/') || Path::new(&word).is_file() {
        let tip = format!("to run a program, write 'machvm run {}'", shown(&word));
        error.remove(ContextKind::SuggestedSubcommand);
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    } else if !near.is_empty() {
        error.insert(ContextKind::SuggestedSubcommand, ContextValue::Strings(near));
    }
}
