// One contender at one piece of work, in a process of its own: contender.js WORK NAME INPUT WARM_UP COUNT
import { peakMemory } from './peers/memory.js'
import { WORKS } from './works.js'

const [work, name, input, warmUp, count] = process.argv.slice(2)
const run = (WORKS[work] ?? (await import('./store-works.js')).STORE_WORKS[work])[name]

// A tiny first run loads the libraries, for every contender alike. The whole process is timed as well.
if (warmUp) await run(work === 'puts' ? input : warmUp, 1)
const started = performance.now()
const outcome = await run(input, Number(count))
const time = performance.now() - started
const memory = peakMemory()
const checked = typeof outcome === 'function' ? await outcome() : outcome
console.log(JSON.stringify({ time, memory, size: checked.size, result: String(checked.result ?? checked) }))
