//! An outcome as JSON.

use serde_json::{Value, json};

use super::device_json::device_json;
use super::{Notice, Outcome, Part, Step, TextureShape};
use crate::spec::{Report, Setting};

impl Outcome {
    /// The object that `halfpipe convert --json` prints, less `input`, `output` and `error`.
    /// Warnings name settings by `spelling`; the command's is [`Setting::flag`].
    pub fn to_json(&self, spelling: impl Fn(Setting, Option<&str>) -> String) -> String {
        self.to_value(spelling).to_string()
    }

    pub(crate) fn to_value(&self, spelling: impl Fn(Setting, Option<&str>) -> String) -> Value {
        let mut value = json!({
            "container": self.container.name(),
            "to": self.to.name(),
            "device": device_json(&self.device),
        });
        add_report(&mut value, &self.report);
        if let Some(TextureShape { kind, size, layers, levels, lighting }) = self.texture {
            value["texture"] =
                json!({ "kind": kind.name(), "size": size, "layers": layers, "levels": levels });
            if let Some(lighting) = lighting {
                value["prefiltered"] = lighting.to_string().into();
                value["roughness"] = lighting.roughness(size[0]).into();
            }
        }
        if let Some(clamped) = self.clamped {
            value["clamped"] = clamped.into();
        }
        if !self.steps.is_empty() {
            let object = |step: &Step| json!({ "step": step.setting.name(), "device": device_json(&step.device) });
            value["steps"] = self.steps.iter().map(object).collect();
        }
        if let Some(share) = self.quantized_share {
            value["quantized_share"] = share.into();
        }
        if let Some(error) = self.relative_error {
            value["relative_error"] = error.into();
        }
        if let Some(compression) = &self.compression {
            value["rms_stops"] = compression.rms_stops.into();
            value["max_stops"] = compression.max_stops.into();
            value["encoder"] = device_json(&compression.device);
        }
        if !self.remarks.is_empty() {
            value["remarks"] = self.remarks.clone().into();
        }
        if self.faces_ordered_by_name {
            value["faces_ordered_by_name"] = true.into();
        }
        let object =
            |it: &Notice| json!({ "kind": it.kind().name(), "message": it.spelled(&spelling) });
        value["notices"] = self.notices.iter().map(object).collect();
        if !self.kept_wide.is_empty() {
            value["kept_wide"] = self.kept_wide.clone().into();
        }
        value["parts"] = self.parts.iter().map(part_json).collect();
        value
    }
}

fn part_json(part: &Part) -> Value {
    let mut value = json!({
        "name": part.name,
        "dtype": part.dtype,
        "shape": part.shape,
        "levels": part.levels,
        "converted": part.converted,
    });
    add_report(&mut value, &part.report);
    if let Some(error) = part.relative_error {
        value["relative_error"] = error.into();
    }
    value
}

fn add_report(object: &mut Value, report: &Report) {
    object["values"] = report.values.into();
    object["inexact"] = report.inexact.into();
    object["overflowed"] = report.overflowed.into();
    object["underflowed"] = report.underflowed.into();
    object["nans"] = report.nans.into();
    object["infinities"] = report.infinities.into();
    object["max_magnitude"] = report.max_magnitude.into();
}
