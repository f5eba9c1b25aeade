import { readFileSync } from 'node:fs'

/** In bytes. On Linux, maxRSS would include the parent's peak from before the exec. */
export function peakMemory() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS * 1024
  return /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1] * 1024
}
