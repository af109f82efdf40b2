// ESLint's recommended rules. The tests run code both in Node and in a page.
const { configs } = require("@eslint/js");
const { browser, node } = require("globals");

const webgpu = { GPUBufferUsage: "readonly", GPUMapMode: "readonly" };

module.exports = [configs.recommended, { languageOptions: { globals: { ...browser, ...node, ...webgpu } } }];
