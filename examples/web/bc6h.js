// Encodes BC6H with the kernel that `halfpipe wgsl --kernel bc6h` prints.

const BLOCK_BYTES = 16;
const WORKGROUP_SIZE = 64;

/**
 * Gives a function that takes rows of RGBA halves, and resolves to rows of blocks.
 * @param {GPUDevice} device
 * @param {string} code The kernel.
 * @returns {Promise<(halves: ArrayBufferView, width: number, height: number) => Promise<Uint8Array>>}
 */
export async function createEncoder(device, code) {
  const compute = { module: device.createShaderModule({ code }), entryPoint: "main" };
  const pipeline = await device.createComputePipelineAsync({ layout: "auto", compute });

  return async (halves, width, height) => {
    const { UNIFORM, STORAGE, COPY_SRC, COPY_DST, MAP_READ } = GPUBufferUsage;
    const columns = Math.ceil(width / 4);
    const blocks = columns * Math.ceil(height / 4);
    device.pushErrorScope("validation");
    const params = device.createBuffer({ size: 16, usage: UNIFORM | COPY_DST });
    const input = device.createBuffer({ size: width * height * 8, usage: STORAGE | COPY_DST });
    const output = device.createBuffer({ size: blocks * BLOCK_BYTES, usage: STORAGE | COPY_SRC });
    const ran = device.createBuffer({ size: 4, usage: STORAGE });
    const staging = device.createBuffer({ size: output.size, usage: MAP_READ | COPY_DST });
    const bound = [params, input, output, ran];
    // The rows of blocks have no padding here, and nothing reads the stamp.
    device.queue.writeBuffer(params, 0, Uint32Array.of(width, height, columns, 0));
    device.queue.writeBuffer(input, 0, halves);

    const entries = bound.map((buffer, binding) => ({ binding, resource: { buffer } }));
    const encoder = device.createCommandEncoder();
    const pass = encoder.beginComputePass();
    pass.setPipeline(pipeline);
    pass.setBindGroup(0, device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries }));
    pass.dispatchWorkgroups(Math.ceil(blocks / WORKGROUP_SIZE));
    pass.end();
    encoder.copyBufferToBuffer(output, 0, staging, 0, output.size);
    device.queue.submit([encoder.finish()]);

    try {
      const error = await device.popErrorScope();
      if (error) throw new Error(error.message);
      await staging.mapAsync(GPUMapMode.READ);
      return new Uint8Array(staging.getMappedRange().slice(0));
    } finally {
      for (const buffer of [...bound, staging]) buffer.destroy();
    }
  };
}
