import { Decoder, t } from 'slabpool';
import { slotTask } from 'slabpool/piscina';

const Handshake = t.enum({ clientHello: 1 });
const VERSION_AND_RANDOM = 2 + 32;
const SERVER_NAME = 0;

/** A length of `width` bytes, which we check, then as many bytes as the peer says. */
function vector(decoder: Decoder, width: 1 | 2 | 3): Decoder {
  decoder.ensure(width);
  return decoder.sub(decoder.decode([t.u8, t.u16, t.u24][width - 1]));
}

function nextU16(decoder: Decoder): number {
  decoder.ensure(2);
  return decoder.decode(t.u16);
}

function skip(decoder: Decoder, count: number): Decoder {
  decoder.ensure(count);
  decoder.skip(count);
  return decoder;
}

export default slotTask((payload) => {
  const record = Decoder.fromTheirSlice(payload);
  record.ensure(1);
  record.decode(Handshake);
  const hello = skip(vector(record, 3), VERSION_AND_RANDOM);
  const [_sessionId, suites, _compression, extensions] = ([1, 2, 1, 2] as const).map((width) => vector(hello, width));
  const ciphers: string[] = [];
  while (!suites.eof()) ciphers.push(nextU16(suites).toString(16).padStart(4, '0'));
  let serverName: string | null = null;
  while (!extensions.eof()) {
    const [type, body] = [nextU16(extensions), vector(extensions, 2)];
    // A list of names, each after one byte for its kind.
    if (type === SERVER_NAME)
      serverName = vector(skip(vector(body, 2), 1), 2)
        .rest()
        .toString('latin1');
  }
  return { serverName, ciphers };
});
