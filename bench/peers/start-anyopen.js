import { open } from 'anyopen'
import { peakMemory } from './memory.js'

console.log(JSON.stringify({ result: await open(process.argv[2]).text(), memory: peakMemory() }))
