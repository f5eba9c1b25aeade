import { readFile } from 'node:fs/promises'
import { peakMemory } from '../peers/memory.js'

console.log(JSON.stringify({ result: await readFile(process.argv[2], 'utf8'), memory: peakMemory() }))
