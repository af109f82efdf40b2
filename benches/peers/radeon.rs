//! What AMD's compiler makes of the kernels. Mesa's Radeon driver compiles for the card that
//! `RADV_FORCE_FAMILY` names with none present, and can run nothing.
#![allow(unsafe_code, reason = "wgpu does not give a pipeline's statistics")]

use ash::khr::pipeline_executable_properties as statistics;
use ash::prelude::VkResult;
use ash::vk;
use halfpipe::internal::Kernel;
use halfpipe::{Options, Result};

const COLUMNS: [&str; 6] =
    ["Instructions", "VGPRs", "SGPRs", "Spilled VGPRs", "Spilled SGPRs", "Scratch size"];

pub fn kernels() -> Result<()> {
    let Ok(family) = std::env::var("RADV_FORCE_FAMILY") else {
        println!("not compiled: RADV_FORCE_FAMILY is not set");
        return Ok(());
    };
    let compiler = Compiler::start().expect("Mesa's Radeon driver starts");
    let measure = |source: &str| compiler.statistics(source).expect("it compiles");
    let show = |name: &str, numbers: [u64; 6]| {
        println!("{name:<48}{}", numbers.map(|number| format!("{number:>15}")).concat())
    };
    println!("Compiled for {family}, and not run");
    println!("{:<48}{}", "", COLUMNS.map(|name| format!("{name:>15}")).concat());

    let options = Options::default();
    show("a bare move", measure(include_str!("move_narrow.wgsl")));
    for (from, to) in [("F32", "F16"), ("F16", "F32")] {
        let formats = format!("const SRC = HALFPIPE_{from}; const DST = HALFPIPE_{to};");
        let source = halfpipe::wgsl(&options) + &formats + include_str!("eight.wgsl");
        show(&format!("{from} -> {to}, around halfpipe_convert4").to_lowercase(), measure(&source));
    }
    for kernel in Kernel::all(&options) {
        show(&kernel.describe().name(), measure(&kernel.describe().source()));
    }
    Ok(())
}

/// Its handles live until the process ends.
struct Compiler {
    _loader: ash::Entry,
    device: ash::Device,
    statistics: statistics::Device,
    layout: vk::PipelineLayout,
}

impl Compiler {
    fn start() -> std::result::Result<Self, Box<dyn std::error::Error>> {
        // SAFETY: each call gets handles that the ones before gave, and structures that outlive it.
        unsafe {
            let loader = ash::Entry::load()?;
            let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_1);
            let about = vk::InstanceCreateInfo::default().application_info(&application);
            let instance = loader.create_instance(&about, None)?;
            let card = *instance.enumerate_physical_devices()?.first().ok_or("no device")?;

            let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
            let extensions = [statistics::NAME.as_ptr()];
            let mut feature = vk::PhysicalDevicePipelineExecutablePropertiesFeaturesKHR::default()
                .pipeline_executable_info(true);
            let about = vk::DeviceCreateInfo::default()
                .queue_create_infos(&queues)
                .enabled_extension_names(&extensions)
                .push_next(&mut feature);
            let device = instance.create_device(card, &about, None)?;

            // The driver reads a uniform buffer and a storage buffer through the same descriptor.
            let bindings = [0, 1, 2, 3, 4].map(|binding| vk::DescriptorSetLayoutBinding {
                binding,
                descriptor_type: vk::DescriptorType::STORAGE_BUFFER,
                descriptor_count: 1,
                stage_flags: vk::ShaderStageFlags::COMPUTE,
                ..Default::default()
            });
            let about = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            let sets = [device.create_descriptor_set_layout(&about, None)?];
            let about = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
            let layout = device.create_pipeline_layout(&about, None)?;
            let statistics = statistics::Device::new(&instance, &device);
            Ok(Self { _loader: loader, device, statistics, layout })
        }
    }

    /// The numbers for `COLUMNS`.
    fn statistics(&self, source: &str) -> VkResult<[u64; 6]> {
        let module = naga::front::wgsl::parse_str(source).expect("it is WGSL");
        let mut validator = naga::valid::Validator::new(Default::default(), Default::default());
        let info = validator.validate(&module).expect("it is valid");
        let words = naga::back::spv::write_vec(&module, &info, &Default::default(), None)
            .expect("it translates");
        // SAFETY: as in `start`. The SPIR-V is valid, and these statistics are all u64.
        unsafe {
            let about = vk::ShaderModuleCreateInfo::default().code(&words);
            let module = self.device.create_shader_module(&about, None)?;
            let stage = vk::PipelineShaderStageCreateInfo::default()
                .stage(vk::ShaderStageFlags::COMPUTE)
                .module(module)
                .name(c"main");
            let about = vk::ComputePipelineCreateInfo::default()
                .flags(vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR)
                .stage(stage)
                .layout(self.layout);
            let built = self.device.create_compute_pipelines(Default::default(), &[about], None);
            let pipeline = built.map_err(|(_, error)| error)?[0];
            let about = vk::PipelineExecutableInfoKHR::default().pipeline(pipeline);
            let all = self.statistics.get_pipeline_executable_statistics(&about)?;
            Ok(COLUMNS.map(|name| {
                let found = all.iter().find(|one| {
                    one.name_as_c_str().is_ok_and(|own| own.to_bytes() == name.as_bytes())
                });
                found.expect("the driver has that statistic").value.u64
            }))
        }
    }
}
