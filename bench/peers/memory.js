import { readFileSync } from 'node:fs'

/** The peak memory use in bytes. On Linux, maxRSS is not used, because it includes the parent's peak before the exec. */
export function peakMemory() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS * 1024
  return /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1] * 1024
}
