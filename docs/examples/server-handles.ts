// The same server with a slot for each connection, and a list that owns their handles. Removing one moves 8 bytes.
import { BoundedArray, createPool, OwningList, t } from 'slabpool';
import { Connection, MAX_CONNECTIONS } from './connection.js';

const pool = createPool({ item: Connection, maxCapacity: MAX_CONNECTIONS });
const connections = new OwningList(pool, BoundedArray.init(t.handle, MAX_CONNECTIONS));

for (let id = 0; id < MAX_CONNECTIONS; id++) {
  const connection = pool.item(connections.add(pool.create));
  connection.id = id;
  connection.inbox.append({ tag: 'text', value: `hello ${id}` });
}

// Each destroys the connection it removes. Views of the others stay as they were.
connections.swapRemove(3);
connections.pop();

const moved = pool.item(connections.get(3));
console.log(`${connections.length} connections; at 3 is ${moved.id}: ${moved.inbox.get(0).value}`);
connections.clear();
console.log(`${pool.stats().live} live`);
await pool.close();
