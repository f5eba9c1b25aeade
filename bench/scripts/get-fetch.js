import { peakMemory } from '../peers/memory.js'

console.log(JSON.stringify({ result: await (await fetch(process.argv[2])).text(), memory: peakMemory() }))
