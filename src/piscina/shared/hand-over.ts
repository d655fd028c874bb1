/*
 * A message goes to one server's port, and the caller learns which server has a task only when that server takes it from
 * the ring. If the caller is busy then, the task waits. So when a server is idle, the caller chooses it beforehand.
 */
import type { Board } from '../../core/queues/board.js';
import { Stage, serverOf, stageOf } from '../../core/queues/task-states.js';
import type { Entry, Records } from './records.js';
import type { Shift, Shifts } from './shifts.js';

/** Hands the queued tasks to idle servers, in order. Those for which there is none go back into the ring. */
export function handOver(board: Board, records: Records, shifts: Shifts): void {
  // Only the caller pushes. So once the ring is empty, a server that has no task cannot get one by itself.
  const queued = withdrawQueued(board, records).reverse();
  const busy = new Set<number>();
  for (const entry of records.inOrder) {
    if (entry === queued[0]) break;
    const state = board.stateOf(entry.record);
    if (stageOf(state) !== Stage.Done) busy.add(serverOf(state));
  }
  const idle = shifts
    .all()
    .filter(({ server, worker }) => !busy.has(server) && !worker.isDying && board.servers.hasArrived(server));
  // This moves the ring's head past the cells of the withdrawn tasks, so there is room to put them back.
  board.ring.peek();
  for (const { record } of queued) {
    let isHanded = false;
    while (!isHanded && idle.length > 0) isHanded = board.hand(record, (idle.shift() as Shift).server);
    if (!isHanded) board.requeue(record);
  }
}

/** Empties the ring from its tail, so that no server passes over one task and takes a later one. The last comes first. */
export function withdrawQueued(board: Board, records: Records): Entry[] {
  const withdrawn: Entry[] = [];
  for (const entry of records.inOrder.reversed()) {
    if (!board.advance(entry.record, board.stateOf(entry.record), Stage.Queued, Stage.Withdrawn)) break;
    withdrawn.push(entry);
  }
  return withdrawn;
}
