import { EventEmitter, getEventListeners, once } from 'node:events';
import { createReadStream, writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { t } from 'slabpool';
import { describe, expect, test } from 'vitest';
import {
  aborted,
  code,
  fixedPool,
  inContext,
  makeAllocator,
  makePool,
  makeRunner,
  tempFolder,
  until,
} from '../helpers.js';
import { disposable, host, http1Exchange, http2Exchange, listen } from '../stream-helpers.js';

const asText = { read: (payload) => payload.toString() };
const failureOf = (promise) =>
  promise.then(
    (value) => ({ resolvedTo: value }),
    (error) => error,
  );
const unusable = (words) =>
  expect.objectContaining({ name: 'TypeError', code: 'ERR_INVALID_ARG_VALUE', message: expect.stringMatching(words) });
const live = (runner) => runner.pool.stats().live;

/** It adds no listener for 'error', so a test fails if the runner leaves one unhandled. */
const closed = (stream) => until(() => stream.closed);

function fileStream(contents) {
  const path = join(tempFolder(), 'input');
  if (contents !== undefined) writeFileSync(path, contents);
  return createReadStream(path, { highWaterMark: 16 });
}

function webStream(...chunks) {
  return new ReadableStream({
    pull: (source) => (chunks.length > 0 ? source.enqueue(chunks.shift()) : source.close()),
  });
}

function stalled() {
  const stream = new PassThrough();
  stream.write('abc');
  return stream;
}

/** A runner whose only slot is taken until `free()`. */
function fullRunner(options) {
  const runner = makeRunner(fixedPool(1), options);
  const lease = runner.pool.lease();
  return { runner, free: () => lease.release() };
}

describe.each([
  ['a pool', () => makePool({ slotSize: 65_536 }), "Raise size and the pool's slotSize"],
  ['an allocator', () => makeAllocator(2 ** 22), 'Raise size,'],
])('with %s', (_, make, advice) => {
  test('each kind of stream becomes the payload, through run, tasks and map', async () => {
    const runner = makeRunner(make());
    const text = 'some text, é and 😀, in several chunks';
    const pieces = [text.slice(0, 18), text.slice(18)];
    const streams = () => [fileStream(text), Readable.from(pieces), webStream(...pieces), new Blob([text]).stream()];
    for (const stream of streams()) expect(await runner.run(stream, asText)).toBe(text);
    for (const stream of streams()) expect(await runner.tasks().default(stream, asText)).toBe(text);
    const texts = [];
    for await (const { payload } of runner.map(streams())) texts.push(payload.toString());
    expect(texts).toEqual([text, text, text, text]);
    expect([await runner.run(Readable.from([])), await runner.run(webStream()), live(runner)]).toEqual([0, 0, 0]);
  });

  test.each([0, 1, 1000, undefined])('a size of %s is an exact limit', async (size) => {
    const runner = makeRunner(make());
    const limit = size ?? 65_536;
    for (const streamOf of [(...chunks) => Readable.from(chunks), webStream]) {
      expect(await runner.run(streamOf(Buffer.alloc(limit)), { size })).toBe(limit);
      for (const chunks of [[Buffer.alloc(limit + 1)], [Buffer.alloc(limit), 'x']]) {
        const error = await failureOf(runner.run(streamOf(...chunks), { size }));
        expect([error, live(runner)]).toEqual([code('STREAM_TOO_LONG'), 0]);
        expect(error.message).toContain(`limit of ${limit}. ${size === undefined ? advice : 'Raise size,'}`);
      }
    }
  });
});

describe('a stream that cannot give all its bytes', () => {
  test.each(['before the call', 'while it waits', 'while it is read'])('fails its task %s', async (when) => {
    const mine = new Error('mine');
    let source: ReadableStreamDefaultController;
    const cases = [
      [stalled(), (stream) => stream.on('error', () => {}).destroy(mine), mine],
      [stalled(), (stream) => stream.destroy(), code('TRUNCATED')],
      [new ReadableStream({ start: (given) => void (source = given) }), () => source.error(mine), mine],
    ];
    const { runner, free } = fullRunner();
    if (when === 'while it is read') free();
    for (const [stream, spoil, expected] of cases) {
      if (when === 'before the call') spoil(stream);
      await nextTurn();
      const outcome = failureOf(runner.run(stream));
      await nextTurn();
      if (when !== 'before the call') spoil(stream);
      expect(await outcome).toEqual(expected);
    }
    free();
    expect([mine.code, live(runner), runner.stats().waiting]).toEqual([undefined, 0, 0]);
  });

  test('fails with the error of a missing file, which is not unhandled while it waits or after a refusal', async () => {
    const { runner } = fullRunner();
    await expect(runner.run(fileStream())).rejects.toMatchObject({ code: 'ENOENT' });
    const refused = fileStream();
    await expect(runner.run(refused, { signal: AbortSignal.abort() })).rejects.toEqual(aborted);
    await closed(refused);
  });

  test('is refused if it has been consumed, is locked, or belongs to another task', async () => {
    const runner = makeRunner(makePool());
    const [read, emptied, cancelled, locked] = [Readable.from(['a']), stalled().end(), webStream('a'), webStream('a')];
    await Promise.all([read.toArray(), cancelled.cancel()]);
    emptied.read();
    for (const stream of [emptied, read, cancelled])
      expect(await failureOf(runner.run(stream))).toEqual(unusable(/consumed/));
    const reader = locked.getReader();
    await expect(runner.run(locked)).rejects.toEqual(unusable(/locked/));
    expect((await reader.read()).value).toBe('a');

    const shared = stalled();
    const first = runner.run(shared, asText);
    await expect(runner.run(shared)).rejects.toEqual(unusable(/already been given/));
    shared.end('def');
    expect(await first).toBe('abcdef');
  });

  test('is refused if another reader takes a chunk', async () => {
    const { runner, free } = fullRunner();
    const stream = stalled();
    const outcome = failureOf(runner.run(stream));
    stream.read();
    stream.end('def');
    free();
    expect(await outcome).toEqual(unusable(/another reader/));
  });

  test('objects, item pools and bare iterables get errors that name the cause', async () => {
    const runner = makeRunner(makePool());
    const wrong = (words) => ({ code: 'ERR_INVALID_ARG_TYPE', message: expect.stringMatching(words) });
    await expect(runner.run(Readable.from([{ a: 1 }]))).rejects.toMatchObject(wrong(/A chunk must be.*a: 1/));
    await expect(runner.run(webStream(7))).rejects.toMatchObject(wrong(/A chunk must be.*7/));
    await expect(runner.run((async function* () {})())).rejects.toMatchObject(wrong(/Readable.from/));
    const items = makeRunner(makePool({ item: t.struct({ id: t.u8 }) }));
    await expect(items.run(stalled())).rejects.toMatchObject(wrong(/needs a pool of bytes/));
  });
});

describe('while a call waits for a slot', () => {
  test('nothing is read', async () => {
    const { runner, free } = fullRunner();
    let reads = 0;
    const node = new Readable({ read: () => node.push(++reads && null) });
    const web = new ReadableStream({ pull: (source) => source.close(reads++) }, { highWaterMark: 0 });
    const lengths = Promise.all([runner.run(node), runner.run(web)]);
    await nextTurn();
    expect(reads).toBe(0);
    free();
    expect([await lengths, reads, web.locked]).toEqual([[0, 0], 2, false]);
  });

  test('a stream that flows, or whose start was read, loses nothing', async () => {
    const { runner, free } = fullRunner();
    const [watched, begun, seen] = [stalled(), stalled(), []];
    await once(begun, 'readable');
    begun.read(1);
    watched.on('data', (chunk) => seen.push(chunk));
    const texts = Promise.all([watched, begun].map((stream) => runner.run(stream, asText)));
    for (const stream of [watched, begun]) stream.end('def');
    await nextTurn();
    free();
    expect([await texts, seen.join('')]).toEqual([['abcdef', 'bcdef'], 'abcdef']);
  });
});

describe('after a failure', () => {
  test('a file is closed, whatever the cause', async () => {
    const [runner, full, ended] = [
      makeRunner(makePool()),
      fullRunner({ maxWaiting: 0 }).runner,
      makeRunner(makePool()),
    ];
    await ended.close();
    for (const [run, expected] of [
      [(file) => runner.run(file), code('STREAM_TOO_LONG')],
      [(file) => runner.run(file, { size: 65 }), code('OVERFLOW')],
      [(file) => runner.run(file, { wrong: 1 }), expect.any(TypeError)],
      [(file) => full.run(file), code('QUEUE_FULL')],
      [(file) => ended.run(file), code('CLOSED')],
    ]) {
      const file = fileStream('x'.repeat(1000));
      await once(file, 'open');
      expect(await failureOf(run(file))).toEqual(expected);
      await closed(file);
      expect(file.fd).toBe(null);
    }
  });

  test('an abort has freed the slot, even if a web stream never finishes cancelling', async () => {
    const runner = makeRunner(makePool());
    let cancels = 0;
    const web = new ReadableStream({ cancel: () => new Promise(() => cancels++) });
    const node = stalled();
    for (const stream of [web, node]) {
      const controller = new AbortController();
      const outcome = runner.run(stream, { signal: controller.signal }).catch((error) => [error, live(runner)]);
      await nextTurn();
      expect(live(runner)).toBe(1);
      controller.abort();
      expect(await outcome).toEqual([aborted, 0]);
      expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
    }
    expect([cancels, web.locked, node.destroyed]).toEqual([1, false, true]);
  });
});

describe('map', () => {
  test('a break does not wait for stalled streams, and closes those of an array that had no turn', async () => {
    const runner = makeRunner(fixedPool(2));
    const streams = [fileStream('a'), stalled(), stalled(), fileStream('b'), fileStream()];
    const results = runner.map(streams);
    await closed(streams[4]);
    for await (const { value } of results) {
      expect(value).toBe(1);
      break;
    }
    await Promise.all(streams.map(closed));
    expect(live(runner)).toBe(0);
  });

  test('a stream that its source makes after the loop was left is closed', async () => {
    const runner = makeRunner(makePool());
    const [gate, late] = [new EventEmitter(), stalled()];
    const opened = once(gate, 'open');
    async function* inputs() {
      yield 'a';
      await opened;
      yield late;
    }
    for await (const _ of runner.map(inputs())) break;
    gate.emit('open');
    await closed(late);
    expect(late.readableDidRead).toBe(false);
  });

  test('uploads overlap, and with stopOnError: false each fails alone', async () => {
    const runner = makeRunner(makePool());
    const slow = stalled();
    const inputs = [slow, fileStream(), webStream('x'.repeat(65)), webStream('ok')];
    const outcomes = [];
    for await (const result of runner.map(inputs, { stopOnError: false, ordered: false })) {
      outcomes[result.index] = result.failed ? result.error.code : result.value;
      if (result.index === 3) slow.end();
    }
    expect(outcomes).toEqual([3, 'ENOENT', 'SLAB_STREAM_TOO_LONG', 2]);
  });
});

describe.each([
  ['an HTTP/1 request', () => http1Exchange()],
  ['an HTTP/2 request', () => http2Exchange()],
  ['an HTTP/2 stream', () => http2Exchange('stream')],
])('%s', (_, open) => {
  function send(response, status) {
    if (response.respond) response.respond({ ':status': status });
    else response.writeHead(status);
    response.end();
  }
  async function statusAfter({ response, answer }, status) {
    send(response, status);
    const received = await answer;
    return received.statusCode ?? received[':status'];
  }

  test.each([false, true])('from a slow client arrives whole (watched by a listener: %s)', async (isWatched) => {
    const { runner, free } = fullRunner();
    const exchange = await open();
    if (isWatched) exchange.request.on('data', () => {});
    const text = runner.run(exchange.request, asText);
    for (const piece of 'slowly') {
      await new Promise((resolve) => exchange.client.write(piece, resolve));
      await nextTurn();
      if (piece === 'o') free();
    }
    exchange.client.end();
    expect([await text, await statusAfter(exchange, 200)]).toEqual(['slowly', 200]);
  });

  test('that is too long gets its 413 while the client is still sending', async () => {
    const runner = makeRunner(makePool());
    const exchange = await open();
    exchange.client.write(Buffer.alloc(2 ** 22));
    await expect(runner.run(exchange.request)).rejects.toEqual(code('STREAM_TOO_LONG'));
    expect([await statusAfter(exchange, 413), live(runner)]).toEqual([413, 0]);
  });

  test.each([
    ['an abort', (_, controller) => controller.abort(), aborted],
    ['destroy', (runner) => runner.destroy(), code('CLOSED')],
    ['a forced close', (runner) => runner.close({ force: true }), code('CLOSED')],
  ])('that has stalled is ended by %s, and can be answered', async (_, end, expected) => {
    const runner = makeRunner(fixedPool(1));
    const [reading, waiting, controller] = [await open(), await open(), new AbortController()];
    const outcomes = [reading, waiting].map(({ request }) =>
      failureOf(runner.run(request, { signal: controller.signal })),
    );
    reading.client.write('abc');
    await until(() => reading.request.readableDidRead);
    await end(runner, controller);
    expect([await Promise.all(outcomes), live(runner)]).toEqual([[expected, expected], 0]);
    expect([await statusAfter(reading, 504), await statusAfter(waiting, 503)]).toEqual([504, 503]);
  });

  test('that was refused unread can be answered, or given to another task', async () => {
    const { runner, free } = fullRunner({ maxWaiting: 0 });
    const [refused, retried] = [await open(), await open()];
    refused.client.write(Buffer.alloc(2 ** 22));
    retried.client.end('abc');
    for (const { request } of [refused, retried]) await expect(runner.run(request)).rejects.toEqual(code('QUEUE_FULL'));
    free();
    expect([await statusAfter(refused, 503), await runner.run(retried.request, asText)]).toEqual([503, 'abc']);
  });

  describe.each([
    ['its connection', ({ client, session }) => (session ?? client).destroy()],
    ['its request', ({ client }) => client.destroy(new Error('gone'))],
  ])('whose client drops %s', (_, vanish) => {
    test.each(['before the call', 'while it waits', 'while it is read'])('%s fails the task', async (when) => {
      const { runner, free } = fullRunner();
      const exchange = await open();
      const { request, client } = exchange;
      await new Promise((resolve) => client.write('abc', resolve));
      if (when === 'before the call') {
        disposable(request);
        vanish(exchange);
        await until(() => request.aborted);
      }
      const outcome = failureOf(runner.run(request));
      if (when === 'while it is read') {
        free();
        await until(() => request.readableDidRead);
      }
      vanish(exchange);
      expect((await outcome).code).toMatch(/^(ECONNRESET|SLAB_TRUNCATED|ERR_HTTP2_STREAM_ERROR)$/);
      free();
      expect(live(runner)).toBe(0);
    });
  });

  test('that is answered while it waits fails, since Node drops its body', async () => {
    const { runner, free } = fullRunner();
    const exchange = await open();
    exchange.client.write('abc');
    const outcome = failureOf(runner.run(exchange.request));
    await statusAfter(exchange, 202);
    exchange.client.end('def');
    free();
    expect(await outcome).toMatchObject({
      code: expect.stringMatching(/^(ERR_INVALID_ARG_VALUE|SLAB_TRUNCATED|ECONNRESET)$/),
    });
  });
});

describe('over HTTP/1', () => {
  const head = (length, connection) =>
    `POST / HTTP/1.1\r\nhost: x\r\nconnection: ${connection}\r\ncontent-length: ${length}\r\n\r\n`;
  const connect = async (handler) => net.connect(await listen(http.createServer(handler)), host);

  test.each(['keep-alive', 'close'])(
    'a client that sends all before it reads gets its 413 (%s)',
    async (connection) => {
      const runner = makeRunner(makePool());
      const client = await connect((request, response) => {
        runner.run(request).then(
          () => response.end(),
          () => response.writeHead(413).end(),
        );
      });
      client.pause().write(head(2 ** 25, connection));
      await new Promise((resolve, reject) => {
        disposable(client).write(Buffer.alloc(2 ** 25), (error) => (error ? reject(error) : resolve()));
      });
      if (connection === 'keep-alive') client.write(`${head(1, 'close')}a`);
      const statuses = (await client.toArray()).join('').match(/(?<=HTTP\/1.1 )\d+/g);
      expect(statuses).toEqual(connection === 'close' ? ['413'] : ['413', '200']);
    },
  );

  test('a connection that lingers for the rest of a request closes when that has come', async () => {
    const runner = makeRunner(makePool());
    const server = http.createServer();
    const client = disposable(net.connect({ port: await listen(server), host, allowHalfOpen: true }));
    client.resume().write(head(200, 'close') + 'x'.repeat(100));
    const [request, response] = await once(server, 'request');
    const { socket } = request;
    await expect(runner.run(request)).rejects.toEqual(code('STREAM_TOO_LONG'));
    response.writeHead(413).end();
    await once(client, 'end');
    client.write('x'.repeat(100));
    await closed(socket);
    expect([request.complete, Object.hasOwn(socket, 'destroySoon')]).toEqual([true, false]);
  });

  test('a client that leaves after an early answer fails the task', async () => {
    const runner = makeRunner(makePool());
    let outcome: Promise<unknown>;
    const client = await connect((request, response) => {
      outcome = failureOf(runner.run(request));
      response.writeHead(202).end();
    });
    client.write(`${head(10, 'keep-alive')}abc`);
    await once(client, 'data');
    client.destroy();
    expect((await outcome).code).toMatch(/^(ECONNRESET|SLAB_TRUNCATED)$/);
  });

  test("a client's response that is too long is aborted", async () => {
    const runner = makeRunner(makePool());
    const { response, answer } = await http1Exchange();
    response.write('x'.repeat(100));
    await expect(runner.run(await answer)).rejects.toEqual(code('STREAM_TOO_LONG'));
    await until(() => response.destroyed);
  });
});

describe('over HTTP/2', () => {
  test.each(['request', 'stream'])('a reset without an error does not pass for the end of a %s', async (event) => {
    const runner = makeRunner(makePool());
    const { client, request } = await http2Exchange(event);
    const outcome = failureOf(runner.run(request));
    client.write('abc');
    await until(() => request.readableDidRead);
    client.destroy();
    expect(await outcome).toEqual(code('TRUNCATED'));
  });

  test('a request that was answered early is whole if it ends, and fails if it is reset', async () => {
    const runner = makeRunner(makePool());
    for (const [finish, expected] of [
      [(client) => client.end('def'), { resolvedTo: 'abcdef' }],
      [(client) => client.destroy(), code('TRUNCATED')],
    ]) {
      const { client, request, response, answer } = await http2Exchange();
      const outcome = failureOf(runner.run(request, asText));
      client.write('abc');
      response.writeHead(202).end();
      await answer;
      await until(() => request.readableDidRead);
      finish(client);
      expect(await outcome).toEqual(expected);
    }
  });

  test('a whole request that Node has dropped after its answer does not pass for an empty one', async () => {
    const { runner, free } = fullRunner();
    const { client, request, response } = await http2Exchange();
    const { stream } = request;
    const outcome = failureOf(runner.run(request));
    client.resume().end('abc');
    await until(() => stream.state.remoteClose === 1);
    response.writeHead(202).end();
    await closed(stream);
    free();
    expect(await outcome).toEqual(unusable(/answered before it was read/));
  });

  test("a client's response is whole, or fails if the server leaves", async () => {
    const runner = makeRunner(makePool());
    const server = http2.createServer((request, response) => response[request.url.slice(1)]('abc'));
    const connected = once(server, 'connection');
    const session = disposable(http2.connect(`http://${host}:${await listen(server)}`));
    expect(await runner.run(session.request({ ':path': '/end' }), asText)).toBe('abc');
    const cut = session.request({ ':path': '/write' });
    const outcome = failureOf(runner.run(cut));
    await until(() => cut.readableDidRead);
    server.on('sessionError', () => {});
    (await connected)[0].destroy();
    expect((await outcome).code).toMatch(/^(ECONNRESET|SLAB_TRUNCATED)$/);
  });
});

describe("a fill function's signal", () => {
  /** A fill function that ends only when its signal aborts. */
  function patient() {
    const seen = { signal: null };
    const fill = (_, { signal }) => {
      seen.signal = signal;
      return once(signal, 'abort');
    };
    return [fill, seen];
  }

  test("aborts with the task's signal or emitter, for the same reason, and the slot comes back", async () => {
    const runner = makeRunner(makePool());
    const [controller, emitter] = [new AbortController(), Object.assign(new EventEmitter(), { reason: 'why' })];
    for (const [signal, abort] of [
      [controller.signal, () => controller.abort('why')],
      [emitter, () => emitter.emit('abort')],
    ]) {
      const [fill, seen] = patient();
      const outcome = failureOf(runner.run(fill, { signal }));
      expect([seen.signal instanceof AbortSignal, seen.signal.aborted]).toEqual([true, false]);
      abort();
      expect([await outcome, seen.signal.reason]).toEqual([aborted, 'why']);
      await until(() => live(runner) === 0);
    }
  });

  test.each([
    ['destroy', (runner) => runner.destroy()],
    ['a forced close', (runner) => runner.close({ force: true })],
  ])('aborts at %s', async (_, end) => {
    const runner = makeRunner(makeAllocator(2 ** 20));
    const [fill, seen] = patient();
    const outcome = failureOf(runner.tasks().default(fill));
    await end(runner);
    expect([await outcome, seen.signal.aborted, live(runner)]).toEqual([code('CLOSED'), true, 0]);
  });

  test('aborts when a map is left', async () => {
    const runner = makeRunner(makePool());
    const [fill, seen] = patient();
    for await (const _ of runner.map(['a', fill])) break;
    expect(seen.signal.aborted).toBe(true);
    await until(() => live(runner) === 0);
  });

  test('shows how the task ended, also if it is first asked for afterwards, and leaves no listener', async () => {
    const runner = makeRunner(makePool());
    const controller = new AbortController();
    const { signal } = controller;
    const contexts = [];
    await runner.run((_, context) => void contexts.push({ ...context }), { signal });
    await runner.run((...given) => void contexts.push(given[1]), { signal });
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    const cut = runner.run((_, context = {}) => nextTurn(void contexts.push(context)), { signal });
    controller.abort();
    await expect(cut).rejects.toEqual(aborted);
    expect(contexts.map((context) => context.signal.aborted)).toEqual([false, false, true]);
  });
});

describe('under runner.stream', () => {
  const words = inContext(function* (payload) {
    yield* payload.toString().split(' ');
  });
  const valuesOf = (stream) => Readable.from(stream).toArray();

  test('a stream is read when the loop begins, and loses nothing before that', async () => {
    const runner = makeRunner(fixedPool(1));
    const flowing = Readable.from(['one t', 'wo']).resume();
    const loops = [flowing, webStream('one t', 'wo')].map((input) => runner.stream(input, words));
    await nextTurn();
    expect(live(runner)).toBe(0);
    for (const loop of loops) expect(await valuesOf(loop)).toEqual(['one', 'two']);
  });

  test('an error that comes before the loop begins is kept for it', async () => {
    const runner = makeRunner(fixedPool(1));
    const input = fileStream();
    const loop = runner.stream(input, words);
    await closed(input);
    expect([await failureOf(loop.next()), live(runner)]).toEqual([expect.objectContaining({ code: 'ENOENT' }), 0]);
  });

  test('a loop that ends or is refused before it begins closes its stream', async () => {
    const runner = makeRunner(fixedPool(1));
    const [left, refused] = [fileStream('text'), fileStream('text')];
    await runner.stream(left, words).return();
    expect(await failureOf(runner.stream(refused, { signal: AbortSignal.abort() }).next())).toEqual(aborted);
    await Promise.all([closed(left), closed(refused)]);
  });

  test('a return or an abort frees the slot of a stalled stream', async () => {
    const runner = makeRunner(fixedPool(1));
    const left = runner.stream(stalled(), words);
    const step = left.next();
    await until(() => live(runner) === 1);
    await left.return();
    expect([await step, live(runner)]).toEqual([{ done: true, value: undefined }, 0]);

    const controller = new AbortController();
    const failure = failureOf(runner.stream(stalled(), { ...words, signal: controller.signal }).next());
    await until(() => live(runner) === 1);
    controller.abort();
    expect([await failure, live(runner)]).toEqual([aborted, 0]);
  });

  test('two loops cannot share one stream', async () => {
    const runner = makeRunner(fixedPool(2));
    const input = Readable.from(['one two']);
    const [first, second] = [runner.stream(input, words), runner.stream(input, words)];
    expect(await valuesOf(first)).toEqual(['one', 'two']);
    expect(await failureOf(second.next())).toEqual(unusable('already been given'));
  });
});
