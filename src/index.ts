export { attachChannel } from './channel/attach-channel.js';
export type { Channel, ChannelOptions, SharedChannel } from './channel/channel.js';
export { ArrayList, type OwnedSlice } from './containers/array-list.js';
export type { ArrayView, ItemsOf, SliceOf } from './containers/array-view.js';
export { BoundedArray } from './containers/bounded-array.js';
export { OwningList } from './containers/owning-list.js';
export { t } from './containers/t.js';
export { Writer } from './containers/writer.js';
export { type AllocatorController, createAllocator, createPool, type PoolController } from './control/create.js';
export type { PoolEvents, ResetMode } from './control/events.js';
export type { AllocatorStats, PoolStats } from './core/inspect/stats.js';
export { SlabError, type SlabErrorCode } from './errors.js';
export { Decoder } from './io/decoder.js';
export { Reader } from './io/reader.js';
export type {
  ByteLayout,
  EnumLayout,
  HandleLayout,
  InputOf,
  IntegerLayout,
  Layout,
  PackedLayout,
  ScalarLayout,
  StructLayout,
  UnionLayout,
  UnionView,
  ValueOf,
  ViewOf,
} from './layout/layout.js';
export type { Endian } from './layout/wire.js';
export type { Handle, HandleArray } from './memory/block.js';
export type { Allocator } from './pool/allocator.js';
export { attach, attachAllocator, type Shared } from './pool/attach.js';
export type { AllocatorOptions, PoolOptions } from './pool/geometry.js';
export type { Lease } from './pool/lease.js';
export type { Pool } from './pool/pool.js';
export { type FillOptions, fillSlots } from './streams/fill-slots.js';
export { writeSlot } from './streams/write-slot.js';
export type { WaitOptions } from './waiting/cancellation.js';
