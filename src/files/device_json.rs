//! A device as JSON. These fields are kept in every later release.

use serde_json::{Value, json};

use crate::converter::DeviceInfo;

impl DeviceInfo {
    /// The object that `halfpipe devices --json` prints for this device.
    pub fn to_json(&self) -> String {
        let mut value = super::outcome_json::device_json(self);
        (value["type"], value["driver"]) = (json!(self.class), Value::from(&self.driver[..]));
        value.to_string()
    }
}
