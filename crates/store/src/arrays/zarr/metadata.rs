//! What a Zarr array or group says of itself. It is read as plain JSON, so that an array whose codec or type is
//! unknown still shows its name and shape.

use std::sync::Arc;

use redatum_error::{Result, bad_input, ensure};
use serde_json::{Value, json};
use zarrs::array::{Array, ArrayMetadata};
use zarrs::storage::StoreKey;

use crate::Attributes;
use crate::zarr::{Storage, storage_error};

/// The attribute in which xarray names the axes of a version 2 array.
const DIMENSIONS: &str = "_ARRAY_DIMENSIONS";

#[derive(Clone)]
pub(super) struct Metadata {
    /// The contents of `zarr.json` or `.zarray`.
    fields: Attributes,
    pub attributes: Attributes,
}

impl Metadata {
    /// That of the node with this `name`, which is empty for the root; `None` if there is no node.
    pub fn read(storage: &Arc<Storage>, place: &str, name: &str) -> Result<Option<Self>> {
        let read = |file: &str| -> Result<Option<Attributes>> {
            let key = if name.is_empty() { file.to_owned() } else { format!("{name}/{file}") };
            let Ok(store_key) = StoreKey::new(key.as_str()) else { return Ok(None) };
            let bytes = storage.get(&store_key).map_err(|cause| storage_error(place, &cause))?;
            let parsed = bytes.map(|bytes| serde_json::from_slice(&quote_non_finite(&bytes))).transpose();
            parsed.map_err(|cause| bad_input!("{place}: {key} is damaged ({cause}); copy or save it again"))
        };
        let mut metadata = if let Some(mut fields) = read("zarr.json")? {
            Self {
                attributes: crate::attributes(
                    fields.remove("attributes").filter(Value::is_object).unwrap_or(json!({})),
                ),
                fields,
            }
        } else if let Some(fields) = read(".zarray")?.map_or_else(|| read(".zgroup"), |fields| Ok(Some(fields)))? {
            Self { fields, attributes: read(".zattrs")?.unwrap_or_default() }
        } else {
            return Ok(None);
        };
        metadata.count_ticks();
        Ok(Some(metadata))
    }

    pub fn field(&self, key: &str) -> &Value {
        self.fields.get(key).unwrap_or(&Value::Null)
    }

    pub fn is_array(&self) -> bool {
        self.field("shape").is_array()
    }

    /// Whether it holds numbers, and not text or truth values.
    pub fn is_numeric(&self) -> bool {
        let name = self.type_name();
        match name.strip_prefix(['<', '>', '|']) {
            Some(code) => code.starts_with(['f', 'c', 'i', 'u']),
            None => ["float", "int", "complex"].iter().any(|word| name.contains(word)),
        }
    }

    /// Whether it is laid out as xarray writes version 2, where the fill value marks what is missing.
    pub fn is_xarray_version_2(&self) -> bool {
        self.field("zarr_format") == 2 && self.attributes.contains_key(DIMENSIONS)
    }

    pub fn shape(&self) -> Vec<usize> {
        let lengths = self.field("shape").as_array().into_iter().flatten();
        lengths.map(|length| length.as_u64().unwrap_or(0) as usize).collect()
    }

    /// One name for each axis, which is empty where the axis has none.
    pub fn axis_names(&self) -> Vec<String> {
        let names = self.field("dimension_names").as_array().or_else(|| self.attributes.get(DIMENSIONS)?.as_array());
        let axes = self.shape().len();
        let names = names.filter(|names| names.len() == axes);
        (0..axes).map(|axis| names.and_then(|names| names[axis].as_str()).unwrap_or_default().to_owned()).collect()
    }

    /// Opens the array, whose path in the storage is `node`.
    pub fn open(&self, storage: &Arc<Storage>, node: &str) -> Result<Array<Storage>> {
        let unreadable = |cause: &dyn std::fmt::Display| {
            bad_input!(
                "this Zarr array of {} with the codecs [{}] cannot be read ({cause}). Save it again as float32, with \
                 zstd, blosc, gzip or no compressor, and no filter",
                self.type_name(),
                self.codec_names().join(", ")
            )
        };
        let metadata = serde_json::from_str(&json!(self.fields).to_string()).map_err(|cause| unreadable(&cause))?;
        if let ArrayMetadata::V3(metadata) = &metadata {
            for (key, field) in &metadata.additional_fields {
                ensure!(!field.must_understand(), "it needs the Zarr extension {key:?}; save it again without that");
            }
        }
        Array::new_with_metadata(storage.clone(), node, metadata).map_err(|cause| unreadable(&cause))
    }

    fn type_name(&self) -> &str {
        let names = [self.field("dtype"), self.field("data_type"), &self.field("data_type")["name"]];
        names.into_iter().find_map(Value::as_str).unwrap_or("records")
    }

    fn codec_names(&self) -> Vec<&str> {
        let listed = ["filters", "codecs"].into_iter().filter_map(|key| self.field(key).as_array()).flatten();
        let codecs = listed.chain([self.field("compressor")]);
        codecs.filter_map(|codec| codec["id"].as_str().or(codec["name"].as_str())).collect()
    }

    /// Restates NumPy's timedelta64 and datetime64 as the integers that they are, with their tick as the units.
    fn count_ticks(&mut self) {
        let name = self.type_name().to_owned();
        let (key, integers, tick) = if let Some((code, tick)) = name.split_once('[') {
            ("dtype", code.replace(['m', 'M'], "i"), tick.trim_end_matches(']').to_owned())
        } else if name.starts_with("numpy.") {
            let tick = &self.field("data_type")["configuration"];
            let count = tick["scale_factor"].as_u64().filter(|&count| count != 1);
            let count = count.map_or(String::new(), |count| count.to_string());
            ("data_type", "int64".into(), count + tick["unit"].as_str().unwrap_or_default())
        } else {
            return;
        };
        let is_date = name.contains("M8") || name.contains("datetime");
        self.attributes.insert("units".into(), if is_date { format!("{tick} since 1970") } else { tick }.into());
        self.fields.insert(key.into(), integers.into());
        if self.field("fill_value") == "NaT" {
            self.fields.insert("fill_value".into(), i64::MIN.into());
        }
    }
}

/// Python writes NaN and Infinity bare, which JSON forbids. Zarr's own spelling has them in quotes.
fn quote_non_finite(mut json: &[u8]) -> Vec<u8> {
    let mut quoted = Vec::new();
    let mut is_in_text = false;
    while let Some(&byte) = json.first() {
        let words: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];
        if let Some(word) = words.into_iter().find(|word| !is_in_text && json.starts_with(word)) {
            quoted.extend([b"\"", word, b"\""].concat());
            json = &json[word.len()..];
            continue;
        }
        is_in_text ^= byte == b'"';
        let (taken, rest) = json.split_at(if byte == b'\\' { json.len().min(2) } else { 1 });
        quoted.extend(taken);
        json = rest;
    }
    quoted
}
