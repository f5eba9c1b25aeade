let done = false

/**
 * For a long stream. The garbage collector frees chunks some 32 MB at a time, glibc hands that back to the
 * system, and each new chunk then costs page faults, which take longer than the reading. Once glibc has freed
 * one large block, it keeps up to twice that size for reuse (M_MMAP_THRESHOLD in mallopt(3)). This block is
 * never touched, so it takes no memory.
 */
export function keepFreedMemory(): void {
  if (!done && process.platform === 'linux') Buffer.allocUnsafeSlow(31 * 1024 * 1024)
  done = true
}
