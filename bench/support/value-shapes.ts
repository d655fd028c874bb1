/* Values as programs send them. Each shape has several, with different keys, lengths and contents. */

/** A value, and a cheap test that a result is a copy of it. */
export interface Specimen {
  value: unknown;
  matches(result: unknown): boolean;
}

/** The last is outside Latin-1, so V8 stores it in two bytes a character. */
export const PHRASES = [
  'The order left the warehouse on Monday. ',
  '{"level":"info","path":"/api/items","ms":12}\n',
  'Déjà livré à Zürich, señor Ångström. ',
  'Заказ отправлен, 注文を発送しました. ',
];

/** Each of a shape's values takes one of these parts of the shape's size, so the mean is that size. */
const SCALES = [1, 0.8, 1.25, 0.95];
const EPOCH = Date.UTC(2024, 0, 1);

/** A copy has the type of its original, so `probe` may read the same things from both. */
function specimen<Value>(value: Value, probe: (value: Value) => unknown): Specimen {
  const expected = probe(value);
  return { value, matches: (result) => probe(result as Value) === expected };
}

function around(size: number, make: (size: number, variant: number) => Specimen): Specimen[] {
  return SCALES.map((scale, variant) => make(Math.round(size * scale), variant));
}

export function dated(): Specimen[] {
  const at = (days: number): Date => new Date(EPOCH + days * 86_400_123);
  return [
    specimen({ id: 17, name: 'Ada', at: at(1) }, (user) => user.at.getTime()),
    specimen({ created: at(2), total: 19.99, isPaid: true, coupon: null }, (order) => order.created.getTime()),
    specimen({ event: 'вход', user: 'Мария', tags: ['web', 'eu'], when: at(3) }, (entry) => entry.when.getTime()),
    specimen({ room: 'Salle été', span: { from: at(4), to: at(5) } }, (booking) => booking.span.to.getTime()),
  ];
}

const ROWS: ((id: number) => { id: number } & Record<string, unknown>)[] = [
  (id) => ({ id, name: `user ${id}`, email: `user${id}@example.com`, score: id / 3, isActive: id % 3 === 0 }),
  (id) => ({ sku: `A-${id * 7919}`, id, price: id + 0.99, stock: id % 40, note: id % 4 === 0 ? null : 'on order' }),
  (id) => ({ time: EPOCH + id * 250, latitude: 47 + id / 977, longitude: 8 - id / 811, speed: id % 130, id }),
  (id) => ({ id, city: ['Київ', '東京', 'Zürich', 'Lima'][id % 4], street: `Road ${id}`, floor: -id, isLet: id > 9 }),
];

export function rows(count: number): Specimen[] {
  return around(count, (length, variant) =>
    specimen(
      Array.from({ length }, (_, id) => ROWS[variant](id)),
      (table) => table[length - 1].id,
    ),
  );
}

/** Text that is decoded from bytes is flat, as what a program reads is. */
export function texts(characters: number): Specimen[] {
  return around(characters, (length, variant) => {
    const value = Buffer.alloc(2 * length, PHRASES[variant], 'utf16le').toString('utf16le');
    return specimen(Buffer.from(value).toString(), (text) => text.length + text.charCodeAt(length - 1));
  });
}

export function vectors(count: number): Specimen[] {
  return around(count, (length, variant) =>
    specimen(
      Float32Array.from({ length }, (_, index) => Math.sin(index + variant)),
      (vector) => vector[length - 1],
    ),
  );
}

export function buffers(bytes: number): Specimen[] {
  return around(bytes, (length, variant) =>
    specimen(Buffer.alloc(length, PHRASES[variant]), (buffer) => buffer[length - 1]),
  );
}

export function documents(): Specimen[] {
  const block = (index: number, text: string): object =>
    [
      { type: 'paragraph', text, marks: [{ from: index, to: index + 5, style: 'bold' }] },
      { type: 'image', source: `/images/${index}.png`, size: [640, 480], caption: null },
      { type: 'table', columns: ['year', 'sum'], cells: [2023, index * 1.5, 2024, index * 2.25] },
      { type: 'quote', by: { name: `Author ${index}`, born: new Date(EPOCH - index * 1e11) }, lines: [text, text] },
      { type: 'field', [`custom${index}`]: BigInt(index) << 40n },
    ][index % 5];
  return around(8, (length, variant) => {
    const sections = Array.from({ length }, (_, section) => ({
      title: `Section ${section}`,
      blocks: Array.from({ length: 2 + (section % 4) }, (_, i) => block(section + i + variant, PHRASES[variant])),
    }));
    const document = {
      meta: { revision: variant, edited: new Date(EPOCH), tags: new Set(PHRASES[variant].split(' ')) },
      sections,
      byTitle: new Map(sections.map((section) => [section.title, section])),
    };
    const { title } = sections[length - 1];
    return specimen(document, (copy) => copy.byTitle.get(title) === copy.sections[length - 1] && copy.meta.tags.size);
  });
}

/** The worker throws an error with the value as its message. */
export function failures(): Specimen[] {
  return PHRASES.map((value) => ({ value, matches: (error) => error instanceof Error && error.message === value }));
}

export function withSharedMemory(): Specimen[] {
  return around(64, (length, variant) => {
    const counters = new Int32Array(new SharedArrayBuffer(4 * length)).fill(variant + 1);
    const job = { [`job${variant}`]: PHRASES[variant], counters };
    return specimen(job, (copy) => copy.counters.buffer instanceof SharedArrayBuffer && copy.counters[length - 1]);
  });
}

export function withBlobs(): Specimen[] {
  return around(1024, (length, variant) => {
    const body = new Blob([Buffer.alloc(length, PHRASES[variant])]);
    const upload = { [`file${variant}`]: PHRASES[variant], body, accept: new RegExp(`^part-${variant}`, 'i') };
    return specimen(upload, (copy) => copy.accept.ignoreCase && copy.body.size);
  });
}

/** What the worker makes by itself needs no value, and ends in a known way. */
export function pages(): Specimen[] {
  return [{ value: undefined, matches: (page) => (page as string).endsWith('</ul>') }];
}

export const MADE_BYTES = 2 ** 14;

export function madeBuffers(): Specimen[] {
  return [{ value: undefined, matches: (buffer) => (buffer as Buffer)[MADE_BYTES - 1] === 1 }];
}
