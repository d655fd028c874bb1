// A server whose 16 connections of 800 KB lie inside one item. Removing one moves another into its place.
import { createPool, t } from 'slabpool';
import { Connection, MAX_CONNECTIONS } from './connection.js';

const pool = createPool({ item: t.struct({ connections: t.bounded(Connection, MAX_CONNECTIONS) }), capacity: 1 });
const { connections } = pool.item(pool.create());

for (let id = 0; id < MAX_CONNECTIONS; id++) {
  // `addOne` and `get` give views: no connection is ever copied out.
  const connection = connections.addOne();
  connection.id = id;
  connection.inbox.append({ tag: 'text', value: `hello ${id}` });
}

// These copy nothing out either, but `swapDiscard` moves 800 KB, and a view of index 3 now shows the one it moved.
connections.swapDiscard(3);
connections.discardLast();

const moved = connections.get(3);
console.log(`${connections.length} connections; at 3 is ${moved.id}: ${moved.inbox.get(0).value}`);
await pool.close();
