// Runs one contender on one workload, and prints the measurements as JSON.
// Usage: contender.js WORKLOAD NAME INPUT WARM_UP COUNT
import { ARCHIVE_WORKLOADS } from './archive-workloads.js'
import { peakMemory } from './peers/memory.js'
import { WORKLOADS } from './workloads.js'

const [workload, name, input, warmUp, count] = process.argv.slice(2)
const contenders =
  WORKLOADS[workload] ??
  ARCHIVE_WORKLOADS[workload] ??
  (await import('./store-workloads.js')).STORE_WORKLOADS[workload]
const run = contenders[name]

// Every contender gets a tiny warm-up run, which loads its libraries. measure.js also times the whole process.
if (warmUp) await run(workload === 'puts' ? input : warmUp, 1)
const startTime = performance.now()
const returned = await run(input, Number(count))
const time = performance.now() - startTime
const memory = peakMemory()
const outcome = typeof returned === 'function' ? await returned() : returned
console.log(JSON.stringify({ time, memory, size: outcome.size, result: String(outcome.result ?? outcome) }))
