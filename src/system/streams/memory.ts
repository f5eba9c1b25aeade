// This is just under 32 MiB, the largest block that makes glibc raise its threshold.
const LARGE_BLOCK_SIZE = 31 * 1024 * 1024

// A chunk may keep this many times its own size in memory.
const MAX_OVERHEAD = 4

let alreadyCalled = false

/** Copies a chunk that is a small part of a large allocation, so that keeping the chunk does not keep all of that. */
export function compact(chunk: Buffer): Buffer {
  return chunk.length * MAX_OVERHEAD >= chunk.buffer.byteLength ? chunk : unsharedCopy(chunk)
}

/** Copies a chunk into an allocation of its own. */
export function unsharedCopy(chunk: Buffer): Buffer {
  // `Buffer.from` would use Node's shared pool, which in Node 24 is large enough to hold zlib's buffers too.
  const copy = Buffer.allocUnsafeSlow(chunk.length)
  chunk.copy(copy)
  return copy
}

/**
 * Speeds up long streams on Linux by making glibc keep freed memory for reuse.
 *
 * The garbage collector frees chunks about 32 MB at a time, and glibc returns that memory to the system. Each new
 * chunk then causes page faults, which take longer than the read itself. But once glibc has freed one large block, it
 * keeps up to twice that size (see M_MMAP_THRESHOLD in mallopt(3)). The block that is allocated here is never
 * written to, so it uses no physical memory.
 */
export function keepFreedMemory(): void {
  if (!alreadyCalled && process.platform === 'linux') Buffer.allocUnsafeSlow(LARGE_BLOCK_SIZE)
  alreadyCalled = true
}
