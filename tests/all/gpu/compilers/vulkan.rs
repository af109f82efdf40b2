//! Compiles WGSL on the first Vulkan device as wgpu would, and reads the driver's statistics.
#![allow(unsafe_code, reason = "wgpu does not give a pipeline's statistics")]

use std::collections::BTreeMap;
use std::error::Error;

use ash::khr::pipeline_executable_properties as executable;
use ash::prelude::VkResult;
use ash::vk;
use naga::back::spv;
use naga::proc::{BoundsCheckPolicies, BoundsCheckPolicy};

use crate::gpu::translation::validate;

/// The driver's statistics that are counts, by name.
pub type Statistics = BTreeMap<String, u64>;

/// Its handles live until the process ends.
pub struct Compiler {
    /// The card and the driver's version.
    pub name: String,
    pub driver: vk::DriverId,
    device: ash::Device,
    executable: executable::Device,
    _loader: ash::Entry,
}

impl Compiler {
    pub fn start() -> Result<Self, Box<dyn Error>> {
        // SAFETY: each call gets handles that the ones before gave, and structures that outlive it.
        unsafe {
            let loader = ash::Entry::load()?;
            let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_3);
            let about = vk::InstanceCreateInfo::default().application_info(&application);
            let instance = loader.create_instance(&about, None)?;
            let card = *instance.enumerate_physical_devices()?.first().ok_or("no device")?;

            let mut driver = vk::PhysicalDeviceDriverProperties::default();
            let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
            instance.get_physical_device_properties2(card, &mut properties);
            let card_name = properties.properties.device_name_as_c_str()?.to_str()?.to_owned();
            let name = format!("{card_name}, {}", driver.driver_info_as_c_str()?.to_str()?);

            // wgpu has the driver check the bounds of buffers, and zero workgroup memory.
            let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
            let mut robustness =
                vk::PhysicalDeviceRobustness2FeaturesEXT::default().robust_buffer_access2(true);
            let mut zeroing = vk::PhysicalDeviceVulkan13Features::default()
                .shader_zero_initialize_workgroup_memory(true);
            let mut statistics =
                vk::PhysicalDevicePipelineExecutablePropertiesFeaturesKHR::default()
                    .pipeline_executable_info(true);
            let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
            let extensions = [executable::NAME.as_ptr(), ash::ext::robustness2::NAME.as_ptr()];
            let about = vk::DeviceCreateInfo::default()
                .queue_create_infos(&queues)
                .enabled_extension_names(&extensions)
                .enabled_features(&features)
                .push_next(&mut robustness)
                .push_next(&mut zeroing)
                .push_next(&mut statistics);
            let device = instance.create_device(card, &about, None)?;
            let executable = executable::Device::new(&instance, &device);
            Ok(Self { name, driver: driver.driver_id, device, executable, _loader: loader })
        }
    }

    pub fn statistics(&self, source: &str) -> VkResult<Statistics> {
        let (words, bindings) = translate(source);
        // SAFETY: as in `start`. The SPIR-V is valid, and a value is read in its stated format.
        unsafe {
            let about = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            let sets = [self.device.create_descriptor_set_layout(&about, None)?];
            let about = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
            let layout = self.device.create_pipeline_layout(&about, None)?;
            let about = vk::ShaderModuleCreateInfo::default().code(&words);
            let stage = vk::PipelineShaderStageCreateInfo::default()
                .stage(vk::ShaderStageFlags::COMPUTE)
                .module(self.device.create_shader_module(&about, None)?)
                .name(c"main");
            let about = vk::ComputePipelineCreateInfo::default()
                .flags(vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR)
                .stage(stage)
                .layout(layout);
            let built = self.device.create_compute_pipelines(Default::default(), &[about], None);
            let pipeline = built.map_err(|(_, error)| error)?[0];

            let about = vk::PipelineExecutableInfoKHR::default().pipeline(pipeline);
            let mut counts = Statistics::new();
            for statistic in self.executable.get_pipeline_executable_statistics(&about)? {
                if statistic.format == vk::PipelineExecutableStatisticFormatKHR::UINT64 {
                    let name = statistic.name_as_c_str().unwrap().to_string_lossy();
                    counts.insert(name.into_owned(), statistic.value.u64);
                }
            }
            Ok(counts)
        }
    }
}

/// The SPIR-V of `source`, with the checks that wgpu adds, and the buffers that it binds.
fn translate(source: &str) -> (Vec<u32>, Vec<vk::DescriptorSetLayoutBinding<'static>>) {
    let (module, info) = validate(source);
    let options = spv::Options {
        lang_version: (1, 3),
        force_loop_bounding: true,
        bounds_check_policies: BoundsCheckPolicies {
            index: BoundsCheckPolicy::Restrict,
            ..Default::default()
        },
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::Native,
        ..Default::default()
    };
    let binding = |(_, global): (_, &naga::GlobalVariable)| {
        Some(vk::DescriptorSetLayoutBinding {
            binding: global.binding?.binding,
            descriptor_type: match global.space {
                naga::AddressSpace::Uniform => vk::DescriptorType::UNIFORM_BUFFER,
                _ => vk::DescriptorType::STORAGE_BUFFER,
            },
            descriptor_count: 1,
            stage_flags: vk::ShaderStageFlags::COMPUTE,
            ..Default::default()
        })
    };
    let words = spv::write_vec(&module, &info, &options, None).unwrap();
    (words, module.global_variables.iter().filter_map(binding).collect())
}
