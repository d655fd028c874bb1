import { expect, test } from 'vitest';
import { dispatch, fixture, runProgram } from '../helpers.js';

test('the library works under --frozen-intrinsics, on the main thread and on workers', async () => {
  const flags = ['--frozen-intrinsics', '--no-warnings'];
  const { status, stdout, stderr } = await runProgram(process.execPath, [...flags, fixture('frozen.js'), dispatch]);
  expect([status, stderr]).toEqual([0, '']);
  const inherited = { constructor: 1, toString: 2, valueOf: 3, name: 4, message: 5 };
  expect(JSON.parse(stdout)).toEqual({
    written: 'a\n',
    thrownIn: 'URIError undefined',
    abortedFill: 'AbortError ABORT_ERR',
    closedOutput: 'Error ERR_STREAM_PREMATURE_CLOSE',
    item: inherited,
    line: 'a line',
    received: 1,
    isWorkerFrozen: true,
    echoed: ['ab', inherited],
    mapped: ['cd'],
    overflow: 'SlabError SLAB_OVERFLOW',
    fail: 'Mine MINE',
    abortWait: 'AbortError ABORT_ERR',
    exit: 'Error SLAB_WORKER_FAILED',
    timedOut: 'SlabError SLAB_TIMEOUT',
    aborted: 'AbortError ABORT_ERR',
  });
});
