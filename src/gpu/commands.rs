//! Work for a GPU as a list of commands, and the one place that records such a list.

use super::texture::RowCopy;

/// A dispatch or a copy, whose buffers and bind group already exist.
#[derive(Clone)]
pub(super) enum Command {
    Dispatch {
        pipeline: wgpu::ComputePipeline,
        bindings: wgpu::BindGroup,
        workgroups: [u64; 2],
    },
    /// Copies rows of a texture into a buffer.
    ReadRows(RowCopy),
    /// Copies rows from a buffer into a texture.
    WriteRows(RowCopy),
}

/// Records `commands` in order. Neighbouring dispatches share a compute pass, and the first pass
/// gets the `timestamps`. Gives the number of passes.
pub(super) fn record<'a>(
    commands: impl IntoIterator<Item = &'a Command>,
    encoder: &mut wgpu::CommandEncoder,
    mut timestamps: Option<wgpu::ComputePassTimestampWrites<'_>>,
) -> usize {
    let (mut commands, mut passes) = (commands.into_iter().peekable(), 0);
    while let Some(command) = commands.peek() {
        match command {
            Command::ReadRows(copy) => copy.read(encoder),
            Command::WriteRows(copy) => copy.write(encoder),
            Command::Dispatch { .. } => {
                passes += 1;
                let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor {
                    label: Some("halfpipe"),
                    timestamp_writes: timestamps.take(),
                });
                while let Some(Command::Dispatch { pipeline, bindings, workgroups }) =
                    commands.peek()
                {
                    pass.set_pipeline(pipeline);
                    pass.set_bind_group(0, bindings, &[]);
                    pass.dispatch_workgroups(workgroups[0] as u32, workgroups[1] as u32, 1);
                    commands.next();
                }
                continue;
            }
        }
        commands.next();
    }
    passes
}
