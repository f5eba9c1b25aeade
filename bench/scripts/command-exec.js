import { exec } from 'node:child_process'
import { peakMemory } from '../peers/memory.js'

exec(process.argv[2], (_, result) => console.log(JSON.stringify({ result, memory: peakMemory() })))
