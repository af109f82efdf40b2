//! A device as JSON.

use serde_json::{Value, json};

use crate::converter::DeviceInfo;

/// A device, as every JSON line of the command describes one.
pub fn device_json(device: &DeviceInfo) -> Value {
    json!({
        "kind": device.kind.name(),
        "name": device.name,
        "backend": device.backend,
        "software": device.software,
    })
}

impl DeviceInfo {
    /// The object that `halfpipe devices --json` prints for this device.
    pub fn to_json(&self) -> String {
        let mut value = device_json(self);
        (value["type"], value["driver"]) = (json!(self.class), Value::from(&self.driver[..]));
        value.to_string()
    }
}
