// `import` and `require` give the very same exports, and the CommonJS build has the same names.
const assert = require('node:assert/strict');

async function compare(entry, commonJs) {
  const imported = { ...(await import(entry)) };
  const required = require(entry);
  for (const [name, value] of Object.entries(imported)) assert.equal(required[name], value, name);
  assert.deepEqual(Object.keys(require(commonJs)).sort(), Object.keys(imported));
}

async function main() {
  await compare('slabpool', './node_modules/slabpool/dist/index.cjs');
  await compare('slabpool/piscina', './node_modules/slabpool/dist/piscina.cjs');
  console.log('passed');
}

void main();
