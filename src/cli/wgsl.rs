//! `halfpipe wgsl`.

use crate::cli::console::{Failure, print};
use crate::cli::flags::OptionFlags;
use crate::gpu::kernel_wgsl;

const EXAMPLES: &str = "\
Examples:
  halfpipe wgsl --overflow saturate > halfpipe.wgsl
  halfpipe wgsl --kernel bc6h > bc6h.wgsl";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Print a whole kernel, such as bc6h or f32-to-f16, whose entry point is `main`
    #[arg(long, value_name = "NAME")]
    kernel: Option<String>,

    #[command(flatten)]
    conversion: OptionFlags,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let options = args.conversion.options();
    let source = match &args.kernel {
        Some(name) => kernel_wgsl(name, &options)?,
        None => crate::wgsl(&options),
    };
    print(source.trim_end())
}
