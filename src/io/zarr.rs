//! A posterior as an uncompressed Zarr 2 store, laid out as ArviZ expects.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use serde_json::{Map, Value, json};

use crate::error::Error;
use crate::files::{destination, drafts};
use crate::posterior::Posterior;
use crate::prior::Kind;
use crate::sampler::MAX_COORDINATES;

const DRAWS: (usize, usize) = (100, 100_000);
const MAX_KEY_BYTES: usize = 120;
/// The dimensions, and names that Windows keeps for devices.
const RESERVED: [&str; 6] = ["chain", "draw", "con", "prn", "aux", "nul"];

struct Store<'p> {
    root: &'p Path,
    /// Every small file again, so that a reader needs only one.
    consolidated: Map<String, Value>,
}

impl Store<'_> {
    fn write(&self, key: &str, bytes: &[u8]) -> io::Result<()> {
        let path = self.root.join(key);
        fs::create_dir_all(path.parent().unwrap_or(self.root))?;
        let mut file = File::create_new(path)?;
        file.write_all(bytes)?;
        file.sync_data()
    }

    fn describe(&mut self, key: String, description: Value) -> io::Result<()> {
        self.write(&key, ascii(&description).as_bytes())?;
        self.consolidated.insert(key, description);
        Ok(())
    }

    fn array(
        &mut self,
        key: &str,
        dtype: &str,
        shape: &[usize],
        attributes: Value,
        values: impl Iterator<Item = [u8; 8]>,
    ) -> io::Result<()> {
        let description = json!({"zarr_format": 2, "shape": shape, "chunks": shape, "dtype": dtype, "compressor": null, "filters": null, "fill_value": null, "order": "C"});
        self.describe(format!("posterior/{key}/.zarray"), description)?;
        self.describe(format!("posterior/{key}/.zattrs"), attributes)?;
        self.write(
            &format!("posterior/{key}/{}", vec!["0"; shape.len()].join(".")),
            &values.flatten().collect::<Vec<u8>>(),
        )
    }
}

/// Zarr 2's readers take its JSON for ASCII.
fn ascii(value: &Value) -> String {
    let escaped = |unit: u16| {
        char::from_u32(unit.into())
            .filter(char::is_ascii)
            .map_or_else(|| format!("\\u{unit:04x}"), String::from)
    };
    value.to_string().encode_utf16().map(escaped).collect()
}

/// A folder name for each parameter that is safe on any system, and differs from the others in more than case.
fn keys(names: &[String]) -> Vec<String> {
    let devices = (1..10).flat_map(|number| [format!("com{number}"), format!("lpt{number}")]);
    let mut taken: HashSet<String> =
        RESERVED.into_iter().map(str::to_owned).chain(devices).chain([String::new()]).collect();
    let key = |(place, name): (usize, &String)| {
        let mut key: String = name
            .trim()
            .chars()
            .map(|c| if c.is_alphanumeric() || "-[]() ".contains(c) { c } else { '_' })
            .collect();
        key.truncate(key.floor_char_boundary(MAX_KEY_BYTES));
        // Zarr keeps names that start with two underscores for itself.
        if key.starts_with("__") {
            key.insert(0, 'x');
        }
        while !taken.insert(key.to_lowercase()) {
            key += &format!("_{place}");
        }
        key
    };
    names.iter().enumerate().map(key).collect()
}

impl Posterior {
    /// Writes a folder that `arviz.from_zarr` or `xarray.open_datatree` opens. Needs the feature `io`.
    ///
    /// It holds one chain of equally weighted draws, as many as the effective sample size, within 100 to
    /// 100,000. A character that is unsafe in a path becomes `_`, and the attribute `long_name` has the true name. An earlier
    /// store from this library is replaced; any other file or folder there is an error.
    pub fn write_zarr(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        let count = (self.effective_sample_size() as usize)
            .clamp(DRAWS.0, DRAWS.1)
            .min(MAX_COORDINATES / self.names().len())
            .max(1);
        let draws = self.resample(count, 0)?;
        let attempt = || {
            let path = destination(path)?;
            let is_ours = || {
                fs::read_to_string(path.join("posterior/.zattrs"))
                    .is_ok_and(|text| text.contains("\"inference_library\":\"bayesbus\""))
            };
            let holds_only = |own: &[&str]| {
                fs::read_dir(&path).is_ok_and(|entries| {
                    entries.flatten().all(|entry| own.iter().any(|name| entry.file_name() == *name))
                })
            };
            let replaces = path.exists();
            if replaces
                && !holds_only(if is_ours() {
                    &[".zgroup", ".zattrs", ".zmetadata", "posterior"]
                } else {
                    &[]
                })
            {
                return Err(io::Error::other(
                    "it exists, and is no store from this library, or has been added to",
                ));
            }
            let draft = drafts().tempdir_in(path.parent().unwrap_or(&path))?;
            let (new, old) = (draft.path().join("new"), draft.path().join("old"));
            self.fill_store(&mut Store { root: &new, consolidated: Map::new() }, &draws)?;
            if replaces {
                fs::rename(&path, &old)?;
            }
            fs::rename(&new, &path).inspect_err(|_| drop(fs::rename(&old, &path)))
        };
        attempt().map_err(|error| Error::file(path, error.to_string()))
    }

    fn fill_store(&self, store: &mut Store<'_>, draws: &[Vec<f64>]) -> io::Result<()> {
        let attributes = json!({
            "inference_library": "bayesbus",
            "inference_library_version": env!("CARGO_PKG_VERSION"),
            "ln_evidence": self.ln_evidence(),
            "ln_evidence_error": self.ln_evidence_error(),
            "model_calls": self.calls(),
            "status": self.status().to_string(),
        });
        for (group, attributes) in [("", json!({})), ("posterior/", attributes)] {
            store.describe(format!("{group}.zgroup"), json!({"zarr_format": 2}))?;
            store.describe(format!("{group}.zattrs"), attributes)?;
        }
        for (dimension, length) in [("chain", 1), ("draw", draws.len())] {
            store.array(
                dimension,
                "<i8",
                &[length],
                json!({"_ARRAY_DIMENSIONS": [dimension]}),
                (0..length as i64).map(i64::to_le_bytes),
            )?;
        }
        for (place, (key, name)) in keys(self.names()).iter().zip(self.names()).enumerate() {
            let mut attributes = json!({"_ARRAY_DIMENSIONS": ["chain", "draw"], "long_name": name});
            let is_whole = match self.kind(place) {
                Kind::Continuous => false,
                Kind::WholeNumber => true,
                Kind::Choice(values) => {
                    attributes["alternatives"] = json!(values);
                    values.iter().all(|&own| own == f64::from(own as i32))
                }
                Kind::Angle(period) => {
                    attributes["period"] = json!(period);
                    false
                }
            };
            let (dtype, bytes): (_, fn(f64) -> [u8; 8]) = if is_whole {
                ("<i8", |own| (own as i64).to_le_bytes())
            } else {
                ("<f8", f64::to_le_bytes)
            };
            store.array(
                key,
                dtype,
                &[1, draws.len()],
                attributes,
                draws.iter().map(|draw| bytes(draw[place])),
            )?;
        }
        store.write(
            ".zmetadata",
            ascii(&json!({"zarr_consolidated_format": 1, "metadata": store.consolidated}))
                .as_bytes(),
        )
    }
}
