// This is just under 32 MiB, the largest block that makes glibc raise its threshold.
const LARGE_BLOCK_SIZE = 31 * 1024 * 1024

let alreadyCalled = false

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
