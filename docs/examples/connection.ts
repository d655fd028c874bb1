import { t } from 'slabpool';

export const MAX_CONNECTIONS = 16;

const Message = t.union({ ping: t.u64, text: t.string(1000), blob: t.bounded(t.u8, 1016) });

/** About 800 KB. */
export const Connection = t.struct({ id: t.u32, inbox: t.bounded(Message, 400), outbox: t.bounded(Message, 400) });
